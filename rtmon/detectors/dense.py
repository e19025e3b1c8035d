"""One layer of a perceptron."""

from rtmon.arrays import Singles
from rtmon.kernel import vector_kernel


@vector_kernel
def dense(weights: Singles, inputs: Singles, out: Singles) -> None:
    """`weights` has a row an input, whose count is a multiple of 8, and then a row of biases."""
    count = len(weights) - 1
    for j in range(len(out)):
        out[j] = weights[count, j]
    for group in range(count // 8):
        i = 8 * group
        a, b, c, d = inputs[i], inputs[i + 1], inputs[i + 2], inputs[i + 3]
        e, f, g, h = inputs[i + 4], inputs[i + 5], inputs[i + 6], inputs[i + 7]
        for j in range(len(out)):
            first = a * weights[i, j] + b * weights[i + 1, j] + c * weights[i + 2, j] + d * weights[i + 3, j]
            second = e * weights[i + 4, j] + f * weights[i + 5, j] + g * weights[i + 6, j] + h * weights[i + 7, j]
            out[j] += first + second


@vector_kernel
def rectify(values: Singles) -> None:
    for j in range(len(values)):
        values[j] = values[j] if values[j] > 0 else 0
