"""The page for config/beyond.yaml."""

from fairstream.report.beyond import convergence, rules
from fairstream.report.health import add_health
from fairstream.report.page import Page
from fairstream.results.reader import Results

EXPERIMENTS = ["rules", "paired", "model", *convergence.EXPERIMENTS]


def page_of(results: Results) -> Page:
    page = Page("Beyond the paper")
    add_health(page, results.summary)
    page.heading("Fairness and its price")
    rules.add_finding(page, results)
    rules.add_rate_against_ber(page, results)
    page.heading("Convergence")
    convergence.add_convergence(page, results)
    page.heading("A model of the BER")
    rules.add_model(page, results)
    return page
