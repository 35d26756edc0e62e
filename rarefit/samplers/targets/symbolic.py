"""A SymPy log-density, read into a Formula in any coordinates."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from rarefit._validation import shown
from .formula import Formula, Op

_PLAIN = {
    op.name.lower(): op for op in (Op.EXP, Op.SIN, Op.COSH, Op.SINH, Op.TANH, Op.ATAN, Op.ERF)
}


def checked(log_density: Any, symbols: Any) -> tuple[Any, tuple[Any, ...]]:
    try:
        import sympy
    except ImportError:
        raise ImportError("Density.from_sympy needs SymPy: pip install 'rarefit[sympy]'.") from None
    if not isinstance(log_density, sympy.Expr):
        raise TypeError(f"log_density must be a SymPy expression; got {shown(log_density)}.")
    listed = tuple(symbols) if hasattr(symbols, "__len__") else (symbols,)
    if (
        not listed
        or len(set(listed)) < len(listed)
        or not all(isinstance(s, sympy.Symbol) for s in listed)
    ):
        raise TypeError(
            f"symbols must be a SymPy symbol, or a list of distinct ones; got {shown(symbols)}."
        )
    if isinstance(symbols, set | frozenset) or any(
        s.is_integer or s.is_nonpositive for s in listed
    ):
        raise ValueError(
            "symbols must be in a list, which has an order, and each must range over all real or"
            " all positive numbers. For a negative variable, use minus a positive symbol."
        )
    if unknown := log_density.free_symbols - set(listed):
        raise ValueError(
            f"log_density has {', '.join(sorted(map(str, unknown)))} in it, which symbols does not"
            " list. Substitute a number for each, or list it. Symbols of one name differ if their"
            " assumptions do."
        )
    return log_density, listed


def in_order(x0: Any, symbols: Sequence[Any]) -> Any:
    """The values of a dict or a Series by symbol. A Series that names none is read by position."""
    if not hasattr(x0, "items"):
        return x0
    given, names = {str(label): value for label, value in x0.items()}, list(map(str, symbols))
    if len(x0) == len(names) and sorted(given) == sorted(names):
        return [given[name] for name in names]
    if isinstance(x0, Mapping) or set(given) & set(names):
        raise ValueError(
            f"x0 has the labels {shown(list(given))}, and the symbols are {shown(names)}. Give one"
            " value for each symbol."
        )
    return x0


def is_positive(symbol: Any) -> bool:
    return bool(symbol.is_nonnegative)


def read(formula: Formula, log_density: Any, symbols: Sequence[Any], values: Sequence[int]) -> int:
    """A positive symbol's value is its logarithm, and the density is that of the values."""
    known = {
        s: formula.apply(Op.EXP, y) if is_positive(s) else y
        for s, y in zip(symbols, values, strict=True)
    }
    logs = {s: y for s, y in zip(symbols, values, strict=True) if is_positive(s)}
    reader = _Reader(formula, known, logs)
    return formula.sum([(reader.value(log_density), 1), *((y, 1) for y in logs.values())])


class _Reader:
    def __init__(self, formula: Formula, values: dict[Any, int], logs: dict[Any, int]) -> None:
        self._formula, self._values, self._logs = formula, values, logs

    def value(self, term: Any) -> int:
        if term not in self._values:
            self._values[term] = self._new_value(term)
        return self._values[term]

    def _new_value(self, term: Any) -> int:
        f, name = self._formula, _name(term)
        if term.is_number:
            return f.sum(constant=_real(term))
        if term.is_Add:
            return f.sum([(self.value(part), 1) for part in term.args])
        if term.is_Mul:
            product = f.sum(constant=1)
            for part in term.args:
                product = f.product(product, self.value(part))
            return product
        if term.is_Pow:
            if term.exp.is_number and term.base not in self._logs:
                return f.power(self.value(term.base), _real(term.exp))
            return f.apply(Op.EXP, f.product(self.value(term.exp), self._log(term.base)))
        if name == "UnevaluatedExpr":
            return self.value(term.args[0])
        if name == "log":
            log, *base = map(self._log, term.args)
            return f.product(log, f.power(base[0], -1)) if base else log
        if name in _PLAIN:
            return f.apply(_PLAIN[name], self.value(term.args[0]))
        if name == "cos":
            return f.apply(Op.SIN, f.sum([(self.value(term.args[0]), 1)], math.pi / 2))
        if name == "erfc":
            return f.sum([(f.apply(Op.ERF, self.value(term.args[0])), -1)], 1)
        raise ValueError(
            f"log_density uses {name}, which is not supported. It must be smooth, and made of"
            f" arithmetic, powers, log, cos, erfc, {', '.join(_PLAIN)}. Or give Density functions."
        )

    def _log(self, term: Any) -> int:
        """In a form that neither overflows nor cancels, where there is one."""
        f, name = self._formula, _name(term)
        if term in self._logs:
            return self._logs[term]
        if term.is_number and _real(term) > 0:
            return f.sum(constant=math.log(_real(term)))
        if name == "exp":
            return self.value(term.args[0])
        if name == "cosh":
            return f.log_cosh(self.value(term.args[0]))
        if name == "erfc":
            return self._log_phi(term.args[0], -1, 2)
        if term.is_Mul and sum(not _surely_positive(part) for part in term.args) <= 1:
            return f.sum([(self._log(part), 1) for part in term.args])
        if term.is_Pow and (_surely_positive(term.base) or not _is_even(term.exp)):
            return f.product(self.value(term.exp), self._log(term.base))
        if term.is_Add:
            constant, rest = term.as_coeff_Add()
            factor, function = rest.as_coeff_Mul()
            if _name(function) == "erf" and float(constant) == abs(float(factor)):
                return self._log_phi(
                    function.args[0], math.copysign(1, factor), 2 * float(constant)
                )
            if all(map(_surely_positive, term.args)) and any(map(_is_exponential, term.args)):
                total = self._log(term.args[0])
                for part in term.args[1:]:
                    excess = f.sum([(self._log(part), 1), (total, -1)])
                    total = f.sum([(total, 1), (f.apply(Op.SOFTPLUS, excess), 1)])
                return total
        return f.apply(Op.LOG, self.value(term))

    def _log_phi(self, x: Any, sign: float, factor: float) -> int:
        """log(factor Phi(sign sqrt(2) x))."""
        f = self._formula
        scaled = f.sum([(self.value(x), sign * math.sqrt(2))])
        return f.sum([(f.apply(Op.LOG_PHI, scaled), 1)], math.log(factor))


def _name(term: Any) -> str:
    """A user's own function may share a name with one of SymPy's."""
    kind = type(term)
    return (
        kind.__name__ if str(kind.__module__).startswith("sympy.") else f"its own {kind.__name__}"
    )


def _is_even(exponent: Any) -> bool:
    """By its value, since SymPy does not call 2.0 even."""
    return bool(exponent.is_number and _real(exponent) % 2 == 0)


def _is_exponential(term: Any) -> bool:
    return _name(term) == "exp" or (term.is_Mul and any(map(_is_exponential, term.args)))


def _surely_positive(term: Any) -> bool:
    """For real symbols, which SymPy's own test does not assume."""
    if _name(term) in ("exp", "cosh", "erfc"):
        return True
    if term.is_Mul or term.is_Add:
        return all(map(_surely_positive, term.args))
    return bool(term.is_positive or (term.is_Pow and _surely_positive(term.base)))


def _real(number: Any) -> float:
    try:
        value = complex(number)
    except TypeError:
        value = complex(math.nan)
    if value.imag or not math.isfinite(value.real):
        raise ValueError(
            f"log_density holds {number}, which is not a finite real number. Correct it."
        )
    return value.real
