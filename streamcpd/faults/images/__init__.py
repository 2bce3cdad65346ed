"""The faults of a series of images, such as the volumes of an fMRI run."""
