"""A compiler from the policy subset of Python to machine code, through LLVM."""
