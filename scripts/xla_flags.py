"""Print, as XLA_FLAGS, the options under which this version of XLA compiles quickest on a CPU."""

from atsmjax.numerics.compiling import compiler_options

if __name__ == "__main__":
    options = compiler_options(hot=False, platform="cpu")
    print(*(f"--{name}={str(value).lower()}" for name, value in options.items()))
