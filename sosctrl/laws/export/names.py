"""The names that exported code may use."""

import keyword
import re

_C_WORDS = """
    auto case char const default do double enum extern float goto inline int long register restrict short signed
    sizeof static struct switch typedef union unsigned void volatile asm typeof typeof_unqual alignas alignof bool
    true false constexpr nullptr static_assert thread_local main
    linux unix i386 NAN INFINITY MAXFLOAT NULL EOF errno math_errhandling
"""
_MATLAB_WORDS = """
    catch classdef elseif end function otherwise parfor persistent spmd varargin varargout nargin nargout
    until unwind_protect endif endfor endwhile endswitch endfunction endparfor end_try_catch end_unwind_protect
"""
_CALLED = "np min max sin cos tan exp log sqrt tanh abs fabs fmin fmax pow"
_RESERVED = {*keyword.kwlist, *f"{_C_WORDS} {_MATLAB_WORDS} {_CALLED}".split()}
_IDENTIFIER = (
    r"(?!M_[A-Z12]|FP_|HUGE|MATH_|SNAN)[A-Za-z][A-Za-z0-9_]{0,30}"  # math.h has macros that start so
)

# Each of these comes in several precisions, as sinf and sinl do.
_C_MATHEMATICS = """
    c?a?(sin|cos|tan)h? atan2 sincos c?exp exp(2|10|m1) pow10 c?log c?log10 log(2|1p|b) ilogb c?pow c?sqrt cbrt hypot
    [cf]abs carg cimag creal conj cproj erfc? [lt]?gamma [jy][01n] ceil floor trunc l?l?(round|rint) roundeven
    nearbyint fmod modf remainder remquo drem frexp ldexp scalb(l?n)? significand copysign nans? next(after|toward)
    fdim fma fmax fmin finite signbit is(inf|nan)
"""
_C_OTHERS = r"""
    l?gamma[fl]?_r signgam fpclassify (float|double)_t is(finite|normal|unordered|(less|greater)(equal)?|lessgreater)
    fe(clear|hold|raise|test)except fe[gs]et(env|exceptflag|round) feupdateenv
    isw?(alnum|alpha|blank|cntrl|digit|graph|lower|print|punct|space|upper|xdigit) (is|to)ascii tow?(lower|upper)
    (l|ll|imax)abs l?l?div ato(f|i|l|ll) s?rand s?random qsort bsearch (m|c|re|aligned_)alloc alloca free
    posix_memalign abort exit atexit getenv system fork exec(l|le|lp|v|ve|vp) signal raise time clock assert
    v?(f|s|sn)?(printf|scanf)(_unlocked)? f?(put|get)(c|s|char)(_unlocked)? f(open|close|read|write|flush)(_unlocked)?
    remove rename perror (d|dc)?gettext mem(chr|cmp|cpy|move|set|pcpy) b(cmp|copy|zero) r?index ffs(l|ll|imax)?
    st[rp]n?(cat|cmp|casecmp|cpy|dup|len) str(r?chr|c?spn|pbrk|str|tok|tod|tol|ftime|fmon)
"""
_C_LIBRARY = re.compile(
    rf"({'|'.join(_C_MATHEMATICS.split())})([fl]|[fd]\d+x?)?|{'|'.join(_C_OTHERS.split())}"
)


def is_identifier(name: str) -> bool:
    """Whether every language allows the name for a variable."""
    return bool(re.fullmatch(_IDENTIFIER, name)) and name not in _RESERVED


def is_in_c_library(name: str) -> bool:
    """Whether C's library has it. A variable may hide such a name, but a function would clash with it."""
    return bool(_C_LIBRARY.fullmatch(name))
