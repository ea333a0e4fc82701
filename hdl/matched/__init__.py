"""The parts of the matched classifier, `hdl.classifiers.matched`."""
