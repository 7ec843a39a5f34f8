"""The methods of the papers, for comparison, on the same kernels as `auto`."""
