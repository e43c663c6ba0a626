"""Small real data sets, for trying things out."""

from importlib.resources import files as _files
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["myeloma"]


def myeloma() -> "pd.DataFrame":
    """48 patients with multiple myeloma, followed from diagnosis.

    From Krall, Uthoff and Harley (1975), as printed in Table 1.3 of D. Collett, *Modelling
    Survival Data in Medical Research*, 3rd edition.

    Columns: patient; time (months); status (1 died, 0 censored); age (years); sex (1 male,
    2 female); bun (blood urea nitrogen); ca (serum calcium); hb (haemoglobin); pcells (percentage
    of plasma cells in the marrow); protein (1 if Bence-Jones protein was in the urine).
    """
    import pandas as pd

    with (_files(__name__) / "myeloma.csv").open("rb") as file:
        return pd.read_csv(file)
