"""A validator's backtest: would last years' forecasts have held? Writes a report to hand in."""

import bayesmig as bm

data, model = bm.example_data(), bm.Homogeneous()
result = bm.backtest(data, model, first=2000, seed=1)
print(result)
print(result.scores)

post = bm.fit(data, model, seed=1)
own_pds = {"BBB": 0.003, "BB": 0.009, "B": 0.06}
for finding in bm.write_report(post, "report.html", pds=own_pds, backtest=result):
    print(finding)
