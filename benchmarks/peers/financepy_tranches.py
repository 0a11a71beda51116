"""FinancePy's Gaussian copula on six iTraxx tranches. Runs in the peers' environment, and prints JSON."""

import contextlib
import json
import sys
import time

with contextlib.redirect_stdout(sys.stderr):
    from financepy.market.curves.cds_curve import CDSCurve
    from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
    from financepy.products.credit.cds import CDS
    from financepy.products.credit.cds_tranche import CDSTranche, FinLossDistributionBuilder
    from financepy.utils.date import Date

POINTS = [0.0, 0.03, 0.06, 0.09, 0.12, 0.22, 1.0]
BASE_CORRELATIONS = [0.40, 0.40, 0.52, 0.58, 0.63, 0.76, 0.76]


def main() -> None:
    today, step_in, maturity = Date(31, 1, 2008), Date(1, 2, 2008), Date(20, 12, 2012)
    discount = FlatDiscountCurve(today, 0.05)
    curves = [CDSCurve(today, [CDS(step_in, maturity, 0.0077)], discount, 0.4)] * 125
    tranches = [CDSTranche(step_in, maturity, *POINTS[i : i + 2]) for i in range(6)]

    def par_spreads(method, points=50):
        return [
            tranche.value_bc(today, curves, 0.0, 0.01, *BASE_CORRELATIONS[i : i + 2], points, method)[3]
            for i, tranche in enumerate(tranches)
        ]

    converged, results = par_spreads(FinLossDistributionBuilder.RECURSION, 400), {}
    for method in (FinLossDistributionBuilder.RECURSION, FinLossDistributionBuilder.ADJUSTED_BINOMIAL):
        error = max(abs(a - b) for a, b in zip(par_spreads(method), converged, strict=True))
        seconds = []
        for _ in range(9):
            start = time.perf_counter()
            par_spreads(method)
            seconds.append(time.perf_counter() - start)
        results[method.name.lower()] = {"seconds": seconds, "error": error}
    print(json.dumps(results))


if __name__ == "__main__":
    main()
