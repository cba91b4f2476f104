"""The method that fits nothing. Every result already holds the priors and their predictions."""

from retrieval.inference.method import Method, Verdict

METHOD = Method(
    None, lambda *_: Verdict(("These are the priors: nothing was fitted.",)), band="prior"
)
