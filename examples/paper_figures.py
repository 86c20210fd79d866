"""Five figures of the papers, redrawn into the current folder: on the sample where it has the data, else simulated."""

import matplotlib.pyplot as plt
import numpy as np
import pyarrow as pa
from scipy import stats

import duckstrata

con, rng = duckstrata.connect(), np.random.default_rng(0)
con.execute("CREATE TABLE survey AS SELECT *, disposable_income / sqrt(household_size) AS y FROM sample_households()")


def panels(title):
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    figure.suptitle(title)
    return axes


def save(axes, name):
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].figure.savefig(f"{name}.png", dpi=110)
    print(f"wrote {name}.png")


def density(ax, draws, **style):
    at = np.linspace(*np.quantile(draws, [0, 1]), 200)
    ax.plot(at, stats.gaussian_kde(draws)(at), **style)
    ax.set(ylabel="Posterior density", yticks=[])


def posterior(call):
    return dict(con.sql(f"SELECT measure, list(value) FROM {call} GROUP BY measure").fetchall())


def mixture_steps():
    """Mariani et al., figure 1: the two components of the first two steps."""
    con.execute("CREATE VIEW latest AS FROM survey WHERE year = 2014 AND y > 100")
    found = con.sql("FROM class_models(latest, y, weight, max_classes := 3)").fetchall()
    fit = {(step, component, name): value for step, component, name, value in found}
    [(cuts,)] = con.sql("SELECT thresholds FROM stratification(latest, y, weight, max_classes := 3)").fetchall()
    y, w = con.sql("SELECT y, weight FROM latest").fetchnumpy().values()
    axes = panels("The first two steps of the iterative method, 2014")
    for step, ax in enumerate(axes, 1):
        shift = fit[step, 1, "shift"]
        at, left = np.linspace(50, 90000, 500), y > shift
        smooth = stats.gaussian_kde(np.log(y[left] - shift), weights=w[left])
        ax.plot(shift + at, smooth(np.log(at)) / at, color="black", label="Kernel density")
        for k, dash in ((1, "--"), (2, "-.")):
            own = stats.lognorm(fit[step, k, "sigma"], scale=np.exp(fit[step, k, "mu"]))
            ax.plot(shift + at, fit[step, k, "share"] * own.pdf(at), dash, label=f"Component {k}")
        ax.axvline(cuts[step - 1], color="grey", linestyle=":", label="Threshold")
        ax.set(
            title=f"Step {step}",
            xlabel="Income",
            yticks=[],
            xticks=range(0, 90000, 20000),
            xlim=(0, 90000),
            ylim=(0, 3e-5),
        )
    axes[1].legend(frameon=False)
    save(axes, "stratification_1")


def recovered_shares(samples=30, size=4000):
    """D'Ambrosio et al., figures 2 and 4: the true share against the mean of the bootstrap's splits."""
    axes = panels("The lower class's share in simulated samples")
    for ax, method in zip(axes, ("pareto", "lognormal_pareto"), strict=True):
        counts, incomes = rng.integers(size // 100, size * 15 // 100, samples), []
        for n in counts:
            poor = (
                1 + rng.pareto(rng.uniform(1, 10), n) if method == "pareto" else rng.lognormal(9, rng.uniform(1, 10), n)
            )
            incomes += [poor, poor.max() * (1 + rng.pareto(rng.uniform(1, 10), size - n))]
        con.register("t", pa.table({"sample": np.repeat(np.arange(samples), size), "y": np.concatenate(incomes)}))
        # With one draw, the share is that draw's split. The function's own estimate is the median of many.
        mean, median = (
            con.sql(
                f"""WITH splits AS (SELECT sample, change_points(y, 1, '{method}', 2, 1, seed)[1].population_share AS q
                                FROM t, range(15) s(seed) GROUP BY sample, seed)
            SELECT avg(q), median(q) FROM splits GROUP BY sample ORDER BY sample"""
            )
            .fetchnumpy()
            .values()
        )
        ax.axline((0, 0), slope=1, color="grey", linewidth=0.8)
        ax.plot(counts / size, mean, "o", fillstyle="none", label="Mean of the splits")
        ax.plot(counts / size, median, "+", label="Their median")
        ax.set(title=method, xlabel="True share", ylabel="Estimate")
    axes[1].legend(frameon=False)
    save(axes, "change_points_2_and_4")


def international_line():
    """Lubrano and Xun, figure 1: the posteriors of the threshold and of the line."""
    consumption = np.exp(rng.uniform(np.log(20), np.log(700), 74))
    line = np.where(consumption < 100, rng.normal(42, 9, 74), 10 + 0.33 * consumption + rng.normal(0, 20, 74))
    con.register("countries", pa.table({"consumption": consumption, "line": line}))
    draws = posterior("bayes_poverty_line_draws(countries, line, consumption, model := 'flat', draws := 4000)")
    axes = panels("An international poverty line, from 74 simulated countries")
    for ax, name, label in zip(axes, ("threshold", "line"), ("Threshold of consumption", "Poverty line"), strict=True):
        density(ax, draws[name])
        ax.set(xlabel=label)
    save(axes, "bayesian_1")


def exposure_effects():
    """Lubrano and Xun, figure 3: what exposure does to persistence and entry, under two priors for rho."""
    con.execute("CREATE VIEW two AS FROM survey WHERE year <> 2013 AND y > 1000")
    model = "two, y, year = 2014, (year - head_age) // 10, weight, 15000, exposed := region = 'South', draws := 400"
    axes = panels("Living in the South in 2014: a difference, not a cause")
    for prior, dash, label in ((", rho_mean := 0.7, rho_sd := 0.05", "-", "rho near 0.7"), ("", "--", "Uniform rho")):
        draws = posterior(f"bayes_poverty_dynamics_draws({model}{prior})")
        for ax, name in zip(axes, ("persistence", "entry"), strict=True):
            density(ax, draws[f"{name}_effect"], linestyle=dash, label=label)
            ax.set(xlabel=f"Difference in the chance of {name}")
    axes[1].legend(frameon=False)
    save(axes, "bayesian_3")


for draw in (mixture_steps, recovered_shares, international_line, exposure_effects):
    draw()
