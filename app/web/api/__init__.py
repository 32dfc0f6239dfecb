"""The routes of the HTTP API and its OpenAPI description. See docs/reference/api.md."""

from app.web.api import (
    accounts,
    batches,
    cli_support,
    discovery,
    feeds,
    graph_store,
    mementos,
    notes,
    notifications,
    patches,
    releases,
    repositories,
    resources,
    service,
    timemaps,
)
from app.web.api.fetching import crawls, observations, profiles, watches
from app.web.api.preservation import citations, copies
from app.web.api.querying import queries, series

ROUTES = [
    module.routes
    for module in (
        resources,
        batches,
        patches,
        mementos,
        timemaps,
        releases,
        notes,
        repositories,
        accounts,
        service,
        queries,
        series,
        graph_store,
        feeds,
        watches,
        notifications,
        profiles,
        crawls,
        observations,
        discovery,
        cli_support,
        citations,
        copies,
    )
] + [copies.import_routes]
"""The API reference lists the routes in this order."""
BLUEPRINTS = [routes.blueprint for routes in ROUTES]
