"""The array formats that channels and elements come in: .npz, .npy, MATLAB and HDF5."""
