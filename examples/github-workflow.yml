# Checks each pull request for breaking changes, and archives each tag.
# Save it as .github/workflows/everwas.yml, set the three values below, and add the secret
# EVERWAS_TOKEN. docs/reference/remote.md explains it.
name: Everwas

on:
  pull_request:
  push:
    tags: ["v*"]

permissions:
  contents: read

env:
  ARCHIVE: https://archive.example/acme/catalogue
  FILE: vocabulary.ttl
  # The git repository that your server was installed from. Put its commit in place of main.
  INSTALL_FROM: git+https://git.example/everwas.git@main

defaults:
  run:
    shell: bash # with pipefail

jobs:
  check:
    if: github.event_name == 'pull_request'
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - name: Install Everwas
        run: pipx install "$INSTALL_FROM"
      # A public repository needs no token, so this also works for pull requests from forks.
      - name: Compare with the archive
        run: everwas notes "$ARCHIVE" --against "$FILE" --fail-on breaking | tee -a "$GITHUB_STEP_SUMMARY"

  archive:
    if: github.event_name == 'push'
    runs-on: ubuntu-latest
    concurrency: everwas-archive
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # all tags, so that a run makes up for any that was missed
      - name: Install Everwas
        run: pipx install "$INSTALL_FROM"
      # Without --strict, a tag whose file cannot be read is skipped, and the job succeeds.
      - name: Archive the new tags
        env:
          EVERWAS_TOKEN: ${{ secrets.EVERWAS_TOKEN }}
        run: everwas import-git "$ARCHIVE" . --path "$FILE" --tags 'v*' --strict
