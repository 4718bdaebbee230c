version: "2"

run:
  tests: true

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - gocheckcompilerdirectives
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      # Errors of Close, Flush, Remove and printing, which callers can seldom act on.
      - std-error-handling
    rules:
      # A scripted origin has no use for the error of a write: its client reports it.
      - path: _test\.go
        linters: [errcheck]
        source: '(\.Write|\.WriteString|io\.Copy|io\.CopyN)\('
      # Tests close bodies in helpers and cleanups, which bodyclose cannot follow,
      # and spell out arguments that happen to be the same at every call.
      - path: _test\.go
        linters: [bodyclose, unparam]

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes: [playahead]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
