"""No fit at all: every result holds the priors and what they predict."""

from retrieval.inference.base import Method, Verdict

METHOD = Method(
    None, lambda *_: Verdict(("These are the priors: nothing was fitted.",)), band="prior"
)
