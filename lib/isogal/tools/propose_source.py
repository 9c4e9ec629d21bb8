"""The former place of `isogal.tools.propose`."""

from isogal.tools.propose import propose, propose_source

__all__ = ["propose", "propose_source"]
