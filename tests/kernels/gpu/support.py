import numpy as np

from fastsurv._models.cox.model import model_from_arrays
from fastsurv_kernels.gpu.backend import GpuBackend
from fastsurv_kernels.gpu.device import Device


def model_of(data, ties):
    options = data.arguments()
    time, event, X = (options.pop(name) for name in ("time", "event", "X"))
    return model_from_arrays(time, event, X, options, None, ties, True)[0]


def gpu_likelihood(model):
    return GpuBackend(Device()).likelihood(model.data, model.ties)


def on_gpu(data, beta, ties, information=True):
    return gpu_likelihood(model_of(data, ties)).evaluate(np.array(beta, float), information)
