"""The routes that docs/api.md describes."""

from app.web.api import (
    accounts,
    crawls,
    discovery,
    mementos,
    observations,
    profiles,
    releases,
    repositories,
    service,
    tailr,
    timemaps,
)

BLUEPRINTS = [
    module.blueprint
    for module in (
        service,
        accounts,
        repositories,
        tailr,
        mementos,
        timemaps,
        releases,
        profiles,
        crawls,
        observations,
        discovery,
    )
]
