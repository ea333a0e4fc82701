"""The parts of the matched classifier, `models.classifiers.matched`."""
