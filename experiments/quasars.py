"""The paper's quasar analysis, with its Table 3 and Figure 2.

    python experiments/quasars.py [--seeds 20] [--plot docs/quasar-loss.png]

A standard error from 500 replicates varies with their seed, so its range over seeds is given too.
"""

import argparse

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxdt

LINEAR, QUADRATIC = "y ~ log(1+z)", "y ~ log(1+z) + I(log(1+z)**2)"
# The estimate, standard error and p-value of each term. The linear model's test is one-sided.
PUBLISHED = {
    LINEAR: {"θ, linear model": (2.458, 0.641, 6e-5)},
    QUADRATIC: {"θ₁, Table 3": (7.6776, 2.6396, 0.0036), "θ₂, Table 3": (-3.3173, 2.2408, 0.1388)},
}


def draw_loss(quasars: pd.DataFrame, result: jaxdt.FitResult, path: str) -> None:
    slopes = np.linspace(1, 4, 301)
    data = np.log1p(quasars["z"].to_numpy()), *quasars[["y", "lower", "upper"]].to_numpy().T
    with jax.enable_x64(True):
        losses = np.asarray(jax.vmap(lambda slope: jaxdt.loss(slope, *data))(slopes))
    ax = Figure(figsize=(5.5, 3.6), layout="constrained").add_subplot()
    ax.plot(slopes, losses, color="#333333")
    ax.plot(result.params.item(), result.loss, "o", color="#D55E00")
    ax.set(xlabel=r"$\theta$", ylabel=r"$G_n(\theta)$")
    ax.figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--plot", default="quasar-loss.png")
    given, quasars = parser.parse_args(), jaxdt.datasets.quasars()
    fits = {
        formula: [
            jaxdt.fit_formula(formula, quasars, "lower", "upper", seed=seed)
            for seed in range(given.seeds)
        ]
        for formula in PUBLISHED
    }
    print("| Term | Estimate | SE | SE over seeds | p-value |\n|---|---|---|---|---|")
    for formula, terms in PUBLISHED.items():
        result, errors = fits[formula][0], np.array([each.bse for each in fits[formula]]).T
        pvalues = result.z_test(alternative="greater" if formula == LINEAR else "two-sided")
        for k, (term, (estimate, se, pvalue)) in enumerate(terms.items()):
            print(
                f"| {term} | {result.params.iloc[k]:.4f} ({estimate}) | {errors[k, 0]:.3f} ({se}) "
                f"| {errors[k].min():.2f} to {errors[k].max():.2f} "
                f"| {pvalues.iloc[k]:.2g} ({pvalue}) |"
            )
    low, high = fits[LINEAR][0].conf_int(0.1).iloc[0]
    print(f"\n90% interval of θ: [{low:.2f}, {high:.2f}] ([1.40, 3.51])")
    draw_loss(quasars, fits[LINEAR][0], given.plot)


if __name__ == "__main__":
    main()
