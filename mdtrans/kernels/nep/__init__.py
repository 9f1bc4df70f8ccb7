"""The kernels of neuroevolution potentials."""
