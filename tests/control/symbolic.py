"""JAX functions as CasADi expressions, by interpreting their jaxprs over NumPy object arrays."""

import operator

import casadi
import jax
import numpy as np
from jax.extend.core import Literal

_CIRCULAR = "sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh"
_SAME_NAME = f"{_CIRCULAR} exp expm1 log log1p erf sign floor ceil sqrt"
_OPERATORS = "add sub mul neg pow lt le gt ge eq ne"
_ELEMENTWISE = {
    **{name: getattr(casadi, name) for name in _SAME_NAME.split()},
    **{name: getattr(operator, name) for name in _OPERATORS.split()},
    "add_any": operator.add,
    "div": operator.truediv,
    "rem": casadi.fmod,
    "abs": casadi.fabs,
    "max": casadi.fmax,
    "min": casadi.fmin,
    "and": casadi.logic_and,
    "or": casadi.logic_or,
    "not": casadi.logic_not,
    "rsqrt": lambda x: 1 / casadi.sqrt(x),
    "cbrt": lambda x: casadi.sign(x) * casadi.fabs(x) ** (1 / 3),
    "square": lambda x: x**2,
    "logistic": lambda x: (1 + casadi.tanh(x / 2)) / 2,
    "is_finite": lambda x: casadi.fabs(x) < np.inf,
    "clamp": lambda low, x, high: casadi.fmin(casadi.fmax(x, low), high),
    "select_n": lambda which, no, yes: casadi.if_else(which, yes, no),
}
_REDUCTIONS = {f"reduce_{x}": x for x in ("max", "min", "and", "or")}
_REDUCTIONS |= {"reduce_sum": "add", "reduce_prod": "mul"}
_CALLS = ("jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint")
_UNCHANGED = ("convert_element_type", "copy", "stop_gradient")
# These only move entries about. Each has the arguments that hold entries; the rest are indices.
_MOVES = dict.fromkeys(("concatenate", "stack", "pad"), slice(None))
_MOVES |= dict.fromkeys(("transpose", "rev", "tile", "gather", "dynamic_slice"), slice(1))
_MOVES |= {"unstack": slice(1), "dynamic_update_slice": slice(2), "scatter": slice(0, 3, 2)}


def translate(function, *arguments, sqrt=casadi.sqrt):
    """`function` of SX columns, as a flat SX column. Every square root is taken by `sqrt`."""
    closed = jax.make_jaxpr(function)(*(np.zeros(x.numel()) for x in arguments))
    inputs = [_objects(x.elements()) for x in arguments]
    (result,) = _run(closed, inputs, _ELEMENTWISE | {"sqrt": sqrt})
    return casadi.vertcat(casadi.SX(0, 1), *_symbolic(result).flat)


def _objects(entries, shape=-1):
    return np.fromiter(entries, object).reshape(shape)


def _is_symbolic(value):
    return isinstance(value, np.ndarray) and value.dtype == object


def _symbolic(value):
    if _is_symbolic(value):
        return value
    return _objects(map(casadi.SX, np.asarray(value, float).flat), np.shape(value))


def _each(function, *arrays):
    together = np.broadcast(*map(_symbolic, arrays))
    rows = together if len(arrays) > 1 else zip(_symbolic(arrays[0]).flat)
    return _objects((function(*row) for row in rows), together.shape)


def _run(closed, inputs, rules):
    jaxpr = getattr(closed, "jaxpr", closed)
    values = dict(zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True))
    values |= zip(jaxpr.invars, inputs, strict=True)

    def read(variables):
        return [x.val if isinstance(x, Literal) else values[x] for x in variables]

    for equation in jaxpr.eqns:
        values |= zip(equation.outvars, _apply(equation, read(equation.invars), rules), strict=True)
    return read(jaxpr.outvars)


def _bind(equation, inputs):
    found = equation.primitive.bind(*inputs, **equation.params)
    return found if equation.primitive.multiple_results else [found]


def _apply(equation, inputs, rules):
    name, params = equation.primitive.name, equation.params
    if name in _CALLS:
        return _run(params.get("jaxpr") or params["call_jaxpr"], inputs, rules)
    if not any(map(_is_symbolic, inputs)):
        return _bind(equation, inputs)
    x, shape = inputs[0], equation.outvars[0].aval.shape
    if name in rules:
        return [_each(rules[name], *inputs)]
    if name in _UNCHANGED:
        return [x]
    if name in _REDUCTIONS:
        return [_reduce(rules[_REDUCTIONS[name]], x, params["axes"], shape)]
    match name:
        case "integer_pow":
            return [_each(lambda entry: entry ** params["y"], x)]
        case "reshape" | "squeeze":
            return [x.reshape(shape)]
        case "broadcast_in_dim":
            new = [k for k in range(len(shape)) if k not in params["broadcast_dimensions"]]
            return [np.broadcast_to(np.expand_dims(x, new), shape)]
        case "slice":
            strides = params["strides"] or [1] * x.ndim
            return [
                x[(*map(slice, params["start_indices"], params["limit_indices"], strides), ...)]
            ]
        case "split":
            return np.split(x, np.cumsum(params["sizes"])[:-1], params["axis"])
        case "concatenate":
            return [np.concatenate(list(map(_symbolic, inputs)), params["dimension"])]
        case "dot_general":
            return [_contract(*map(_symbolic, inputs), *params["dimension_numbers"], shape)]
    if name in _MOVES:
        return _move(equation, inputs, _MOVES[name])
    raise NotImplementedError(f"There is no CasADi rule for JAX's {name}. Add one here.")


def _reduce(function, x, axes, shape):
    count = int(np.prod([x.shape[k] for k in axes]))
    rows = np.moveaxis(x, axes, range(len(axes))).reshape(count, *shape, 1)
    total = rows[0] if count else _symbolic(np.full(shape, function is operator.mul))
    for row in rows[1:]:
        total = _each(function, total, row)
    return total.reshape(shape)


def _contract(left, right, summed, batched, shape):
    """Both are laid out as (summed, batched, the left's own, the right's own) and multiplied."""
    left, right = (
        np.moveaxis(x, (*a, *b), range(len(a) + len(b)))
        for x, a, b in zip((left, right), summed, batched, strict=True)
    )
    shared = len(summed[0]) + len(batched[0])
    own = tuple(range(shared, left.ndim))
    left = left.reshape(left.shape + (1,) * (right.ndim - shared))
    products = _each(operator.mul, left, np.expand_dims(right, own))
    return _reduce(operator.add, products, range(len(summed[0])), shape)


def _move(equation, inputs, holders):
    """JAX moves the entries' serial numbers, and the entries follow."""
    entries, numbered = [], list(inputs)
    for k in range(len(inputs))[holders]:
        part = _symbolic(inputs[k])
        numbered[k] = len(entries) + np.arange(part.size, dtype=float).reshape(part.shape)
        entries += list(part.flat)
    if any(map(_is_symbolic, numbered)):
        raise NotImplementedError("CasADi cannot index by a value that depends on the variables.")
    moved = map(np.asarray, _bind(equation, numbered))
    return [_objects((entries[int(k)] for k in x.flat), x.shape) for x in moved]
