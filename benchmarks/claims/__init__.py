"""The paper's quantitative claims. Each is a function from a `Lab` to checks, with its tolerances written beside it."""

from sync_gym.benchmarks.claims import exact, laws, learning, mechanism

CLAIMS = {
    "table": learning.main_table,
    "table-dp": learning.dp_rows,
    "table-network": learning.network_rows,
    "table-harmonic": learning.harmonic_rows,
    "closed-form": exact.closed_form,
    "dp": exact.dynamic_programming,
    "level-sets": exact.level_sets,
    "projection": learning.projection,
    "ablation": learning.ablation,
    "one-term": laws.one_term,
    "flat-optimum": laws.flat_optimum,
    "lock": laws.two_cluster_lock,
    "orders": laws.constant_orders,
    "trained-orders": learning.trained_orders,
    "power": laws.power,
    "large-n": laws.large_populations,
    "frequencies": laws.frequencies,
    "ppo": learning.ppo_against_pipeline,
    "affine": learning.affine_law,
    "retrained": learning.retrained_network,
    "gradient-flow": mechanism.gradient_flow,
    "penalty": mechanism.penalty_and_power,
    "r-w": mechanism.r_w_identity,
    "matched-r": mechanism.w_at_matched_r,
    "cross-ratio": mechanism.cross_ratio,
    "bound": exact.bound,
    "odd-bound": exact.odd_bound,
}
