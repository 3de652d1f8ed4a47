"""The saving from meters alone, in the manner of IPMVP: an adjusted baseline less what was measured."""
