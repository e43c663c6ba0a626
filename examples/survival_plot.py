"""Draw the plot in docs/curves.md: python examples/survival_plot.py docs/curves.png"""

import sys

import fastsurv as fs

curves = fs.kaplan_meier("Surv(time, status) ~ I(hb >= 10)", fs.datasets.myeloma())
ax = curves.plot(labels=["Hb under 10", "Hb 10 or more"], at_risk=range(0, 96, 12))
ax.set_xlabel("Months from diagnosis")
ax.figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "curves.png", dpi=90)
