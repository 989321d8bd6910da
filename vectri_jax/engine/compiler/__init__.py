"""A compiler from the jaxpr of one cell's day to this processor's vector instructions. It knows no science.

`unrolling` turns the jaxpr into a `graph` of scalar operations, `scheduling` orders them in stages, `assembly` writes
those as LLVM's text with one cell in each lane of a vector, and `machine` compiles and loads that.
"""
