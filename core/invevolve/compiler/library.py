"""Built-ins, NumPy and SciPy calls as the compiler sees them: in the subset that it translates.

This file is read as text and never imported. `np_mean` stands for `np.mean`, and `each_...` for a
function that NumPy applies item by item. A failed `assert` hands the SKU to the interpreter. Sums
are taken in NumPy's order, since the last bit can decide which way an order rounds.
"""

import math
from typing import Any

import numpy as np
from scipy import special


def builtin_sum(values: Any, start: Any = 0) -> Any:
    total = start
    for value in values:
        total = total + value
    return total


def smallest(values: Any, default: Any = None) -> Any:
    items = list(values)
    if default is not None and len(items) == 0:
        return default
    best = items[0]
    for item in items:
        best = min(best, item)
    return best


def largest(values: Any, default: Any = None) -> Any:
    items = list(values)
    if default is not None and len(items) == 0:
        return default
    best = items[0]
    for item in items:
        best = max(best, item)
    return best


def builtin_any(values: Any) -> Any:
    return sum(1 if value else 0 for value in values) > 0


def builtin_all(values: Any) -> Any:
    return sum(0 if value else 1 for value in values) == 0


def builtin_pow(base: Any, exponent: Any, /) -> Any:
    return base**exponent


def builtin_divmod(a: Any, b: Any, /) -> Any:
    return a // b, a % b


def builtin_sorted(values: Any, /, *, reverse: Any = False) -> Any:
    items = [value for value in values]  # noqa: C416 - `list` may share its source's memory
    assert not any(item != item for item in items)
    gap = len(items)
    while gap > 1:
        gap = gap // 3 + 1
        for end in range(gap, len(items)):
            item, place = items[end], end
            while place >= gap and items[place - gap] > item:
                items[place] = items[place - gap]
                place -= gap
            items[place] = item
    return items[::-1] if reverse else items[:]


def round_to(value: Any, digits: Any) -> Any:
    assert 0 <= digits <= 9 and abs(value) < 1e5
    scaled = value * 10.0**digits
    assert abs(scaled - np.floor(scaled) - 0.5) > 1e-6  # Python and NumPy break near-ties apart
    return np.rint(scaled) / 10.0**digits


def contains(values: Any, wanted: Any) -> Any:
    return any(value == wanted for value in values)


def joined(first: Any, second: Any) -> Any:
    count = len(first)
    return [first[i] if i < count else second[i - count] for i in range(count + len(second))]


def repeated(values: Any, times: Any) -> Any:
    return [values[i % len(values)] for i in range(len(values) * times)]


def masked(values: Any, mask: Any) -> Any:
    assert len(values) == len(mask)
    return np.asarray([values[i] for i in range(len(values)) if mask[i]])


def list_count(values: Any, wanted: Any) -> Any:
    return sum(1 if value == wanted else 0 for value in values)


def math_pow(base: Any, exponent: Any, /) -> Any:
    return float(base) ** exponent


def math_hypot(a: Any, b: Any, /) -> Any:
    return math.sqrt(a * a + b * b)


def math_isnan(value: Any, /) -> Any:
    return float(value) != float(value)


def math_isinf(value: Any, /) -> Any:
    return abs(float(value)) == math.inf


def math_isfinite(value: Any, /) -> Any:
    return abs(float(value)) < math.inf


def each_isnan(value: Any, /) -> Any:
    return math.isnan(value)


def each_isfinite(value: Any, /) -> Any:
    return math.isfinite(value)


def each_abs(value: Any, /) -> Any:
    return abs(value)


def each_square(value: Any, /) -> Any:
    return value * value


def each_power(base: Any, exponent: Any, /) -> Any:
    return base**exponent


def each_sign(value: Any, /) -> Any:
    assert value == value
    return 1.0 if value > 0 else -1.0 if value < 0 else 0.0


def each_round(value: Any, decimals: Any = None, /) -> Any:
    return np.rint(value) if decimals is None else round(value, decimals)


def each_minimum(a: Any, b: Any, /) -> Any:
    assert a == a and b == b
    return min(a, b)


def each_maximum(a: Any, b: Any, /) -> Any:
    assert a == a and b == b
    return max(a, b)


def each_where(condition: Any, a: Any, b: Any, /) -> Any:
    return a if condition else b


def np_clip(a: Any, a_min: Any, a_max: Any) -> Any:
    raised = a if a_min is None else np.maximum(a, a_min)
    return raised * 1 if a_max is None else np.minimum(raised, a_max)


def np_min(a: Any) -> Any:
    assert not np.any(np.isnan(np.asarray(a)))
    return min(np.asarray(a))


def np_max(a: Any) -> Any:
    assert not np.any(np.isnan(np.asarray(a)))
    return max(np.asarray(a))


def np_any(a: Any) -> Any:
    return any(np.asarray(a))


def np_all(a: Any) -> Any:
    return all(np.asarray(a))


def np_count_nonzero(a: Any) -> Any:
    return sum(1 if value else 0 for value in np.asarray(a))


def np_argmax(a: Any) -> Any:
    values, top = np.asarray(a), np.max(a)
    return min(i for i in range(len(values)) if values[i] == top)


def np_mean(a: Any) -> Any:
    return np.sum(a) / len(a)


def np_average(a: Any, *, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a)
    return np.sum(np.asarray(a) * np.asarray(weights)) / np.sum(weights)


def np_var(a: Any, *, ddof: Any = 0) -> Any:
    assert len(a) > ddof
    return np.sum(np.square(np.asarray(a) - np.mean(a))) / (len(a) - ddof)


def np_std(a: Any, *, ddof: Any = 0) -> Any:
    return math.sqrt(np.var(a, ddof=ddof))


def np_dot(a: Any, b: Any) -> Any:
    return sum(np.asarray(a) * np.asarray(b))


def np_sort(a: Any) -> Any:
    return np.array(sorted(np.asarray(a)))


def np_median(a: Any) -> Any:
    ordered = sorted(np.asarray(a))
    return (ordered[len(a) // 2] + ordered[(len(a) - 1) // 2]) / 2


def np_quantile(a: Any, q: Any) -> Any:
    assert 0 <= q <= 1
    ordered = sorted(np.asarray(a))
    place = (len(a) - 1) * q
    low, high = ordered[int(place)], ordered[min(int(place) + 1, len(a) - 1)]
    share = place - int(place)
    return low + (high - low) * share if share < 0.5 else high - (high - low) * (1 - share)


def np_percentile(a: Any, q: Any) -> Any:
    return np.quantile(a, q / 100)


def np_diff(a: Any) -> Any:
    return np.asarray(a)[1:] - np.asarray(a)[:-1]


def np_cumsum(a: Any) -> Any:
    totals = [value + 0 for value in np.asarray(a)]
    for i in range(1, len(totals)):
        totals[i] = totals[i - 1] + totals[i]
    return np.array(totals)


def np_arange(start: Any, stop: Any = None, step: Any = 1, /) -> Any:
    return np.array(range(start) if stop is None else range(start, stop, step))


def np_linspace(start: Any, stop: Any, num: Any = 50) -> Any:
    assert num >= 2
    step = (stop - start) / (num - 1)
    return np.array([float(stop) if i == num - 1 else i * step + start for i in range(num)])


def np_zeros(shape: Any) -> Any:
    assert shape >= 0
    return np.array([0.0 for _ in range(shape)], dtype=float)


def np_ones(shape: Any) -> Any:
    return np.array(np.zeros(shape) + 1, dtype=float)


def np_full(shape: Any, fill_value: Any) -> Any:
    assert shape >= 0
    return np.array([fill_value for _ in range(shape)])


def stats_norm_ppf(q: Any, loc: Any = 0, scale: Any = 1) -> Any:
    assert scale > 0
    return special.ndtri(q) * scale + loc


def stats_norm_cdf(x: Any, loc: Any = 0, scale: Any = 1) -> Any:
    assert scale > 0
    return special.ndtr((x - loc) / scale)


def stats_norm_sf(x: Any, loc: Any = 0, scale: Any = 1) -> Any:
    assert scale > 0
    return special.ndtr(-(x - loc) / scale)


def stats_norm_pdf(x: Any, loc: Any = 0, scale: Any = 1) -> Any:
    assert scale > 0
    z = (x - loc) / scale
    return np.exp(-(z * z) / 2) / math.sqrt(2 * math.pi) / scale


def stats_gamma_ppf(q: Any, a: Any, loc: Any = 0, scale: Any = 1) -> Any:
    assert scale > 0 and a > 0
    return special.gammaincinv(a, q) * scale + loc


def stats_poisson_cdf(k: Any, mu: Any) -> Any:
    assert mu >= 0
    return special.pdtr(np.floor(k), mu) if k >= 0 else 0.0


def stats_poisson_ppf(q: Any, mu: Any) -> Any:
    assert 0 < q < 1 and 0 <= mu < 1e9
    k = max(0.0, np.floor(mu + special.ndtri(q) * math.sqrt(mu)))
    while k > 0 and special.pdtr(k - 1, mu) >= q:
        k -= 1
    while special.pdtr(k, mu) < q:
        k += 1
    return k
