openapi: 3.1.0
info:
  title: Playahead admin API
  version: "1"
  description: The admin port of one node. An error is one line of text that names the cause. Answers may gain fields.
servers:
  - url: http://127.0.0.1:8081
security:
  - token: []
  - {}
paths:
  /:
    get:
      summary: The dashboard
      responses:
        "200":
          description: OK
          content: {text/html: {}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
  /player:
    get:
      summary: The player page
      parameters:
        - {name: path, in: query, schema: {type: string}}
      responses:
        "200":
          description: OK
          content: {text/html: {}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
  /healthz:
    get:
      summary: Whether the process runs
      security: []
      responses:
        "200":
          description: OK
          content: {text/plain: {}}
  /readyz:
    get:
      summary: Whether the node takes requests
      security: []
      responses:
        "200":
          description: OK
          content: {text/plain: {}}
        "503": {$ref: "#/components/responses/Draining"}
  /metrics:
    get:
      summary: Prometheus metrics
      responses:
        "200":
          description: OK
          content: {text/plain: {}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
  /api/v1/openapi.yaml:
    get:
      summary: This file
      responses:
        "200":
          description: OK
          content: {application/yaml: {}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
  /api/v1/stats:
    get:
      summary: The node's totals since it started
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Stats"}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
  /api/v1/history:
    get:
      summary: A point a second for the last five minutes
      parameters:
        - {name: after, in: query, description: Only points after this time_ms., schema: {type: integer}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/History"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
  /api/v1/titles:
    get:
      summary: The most viewed titles of late, the highest forecast first
      parameters:
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000, default: 100}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Titles"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
  /api/v1/map:
    get:
      summary: A title's stored segments and playheads
      parameters:
        - {name: title, in: query, required: true, schema: {type: string}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Map"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
  /api/v1/members:
    get:
      summary: The live nodes of the domain
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Members"}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
  /api/v1/purge:
    post:
      summary: Remove objects from the domain, by exactly one of url, prefix and title
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/PurgeOrder"}
            example: {prefix: /v/3/}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Purged"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "500": {$ref: "#/components/responses/Failed"}
  /api/v1/preload:
    get:
      summary: The last preloads, newest first
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Preloads"}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
    post:
      summary: Fetch a title before its viewers come
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/PreloadOrder"}
            example: {title: /v/a/m.mpd, segments: 5}
      responses:
        "202":
          description: Accepted. Location names the preload.
          content: {application/json: {schema: {$ref: "#/components/schemas/Preload"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/Busy"}
        "502": {$ref: "#/components/responses/Failed"}
  /api/v1/preload/{id}:
    get:
      summary: A preload's progress
      parameters:
        - {name: id, in: path, required: true, schema: {type: integer}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Preload"}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
    delete:
      summary: Cancel a preload; what it stored stays
      parameters:
        - {name: id, in: path, required: true, schema: {type: integer}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Preload"}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
  /api/v1/player:
    get:
      summary: The player page's settings
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Player"}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
  /api/v1/player/dash.js:
    get:
      summary: The file of --player-script
      responses:
        "200":
          description: OK
          content: {text/javascript: {}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: "PLAYAHEAD_ADMIN_TOKEN, if it is set."}
  responses:
    BadRequest:
      description: The request is not well formed.
      content: {text/plain: {}}
    Unauthorized:
      description: The token is missing or wrong. A page is sent all the same and asks for it.
      content: {text/plain: {}, text/html: {}}
    Forbidden:
      description: The request came from another site's page, or by a host name while no token is set.
      content: {text/plain: {}}
    NotFound:
      description: There is no such title, preload or file.
      content: {text/plain: {}}
    TooLarge:
      description: The body is over 64 KiB.
      content: {text/plain: {}}
    Busy:
      description: Too many preloads are waiting.
      content: {text/plain: {}}
    Failed:
      description: The origin or the domain failed.
      content: {text/plain: {}}
    Draining:
      description: The node is shutting down.
      content: {text/plain: {}}
  schemas:
    Stats:
      type: object
      required: [node, uptime_seconds, requests, not_stored, delivered_bytes, segment_requests, segments_ready,
        origin_requests, origin_bytes, origin_errors, purged, domain, prefetches, prefetches_dropped, prefetch_bytes,
        prefetch_used_bytes, offload, ready, waste, cache_bytes, cache_capacity_bytes, cache_objects, titles,
        sessions, policy, guarding, lru_offload, origin_saved_bytes, live_expired, model]
      properties:
        node: {type: string}
        uptime_seconds: {type: number}
        requests: {type: object, additionalProperties: {type: integer}, description: "Responses by outcome."}
        not_stored: {type: object, additionalProperties: {type: integer}, description: "Responses that could not be stored, by reason."}
        delivered_bytes: {type: integer}
        segment_requests: {type: integer}
        segments_ready: {type: integer}
        origin_requests: {type: integer}
        origin_bytes: {type: integer}
        origin_errors: {type: integer}
        purged: {type: integer}
        domain: {$ref: "#/components/schemas/DomainStats"}
        prefetches: {type: integer}
        prefetches_dropped: {type: integer}
        prefetch_bytes: {type: integer}
        prefetch_used_bytes: {type: integer}
        offload: {type: number, description: "1 − origin bytes ÷ delivered bytes."}
        ready: {type: number, description: "Share of segment requests that found the segment stored."}
        waste: {type: number, description: "Prefetched bytes that nobody asked for ÷ bytes fetched."}
        cache_bytes: {type: integer}
        cache_capacity_bytes: {type: integer}
        cache_objects: {type: integer}
        titles: {type: integer}
        sessions: {type: integer}
        policy: {type: string, enum: [predictive, s3fifo, lru]}
        guarding: {type: boolean, description: "S3-FIFO evicts in place of the model."}
        lru_offload: {type: number, description: "Offload of a simulated lone LRU cache of the same size, on this node's own clients."}
        origin_saved_bytes: {type: integer, description: "What that cache would have fetched from the origin, less origin_bytes. It can be negative."}
        live_expired: {type: integer}
        model: {$ref: "#/components/schemas/Model"}
        manager: {$ref: "#/components/schemas/ManagerStats"}
    ManagerStats:
      type: object
      description: Present only on a node that has a manager.
      required: [connected, check_ins, failures, shipped_bytes, log_gaps, plan_version, placed_titles, preloads, preload_failures, preload_bytes]
      properties:
        connected: {type: boolean}
        check_ins: {type: integer}
        failures: {type: integer}
        shipped_bytes: {type: integer}
        log_gaps: {type: integer}
        plan_version: {type: string, description: "A 64-bit number; 0 while no plan is in force."}
        placed_titles: {type: integer}
        preloads: {type: integer}
        preload_failures: {type: integer}
        preload_bytes: {type: integer}
    DomainStats:
      type: object
      required: [members, peer_requests, peer_bytes, served_requests, served_bytes, fallbacks, failures, refusals, copy_bytes,
        copies_dropped, gossip_sent_bytes, gossip_received_bytes]
      properties:
        members: {type: integer}
        peer_requests: {type: integer}
        peer_bytes: {type: integer}
        served_requests: {type: integer}
        served_bytes: {type: integer}
        fallbacks: {type: integer}
        failures: {type: integer}
        refusals: {type: integer}
        copy_bytes: {type: integer}
        copies_dropped: {type: integer}
        gossip_sent_bytes: {type: integer}
        gossip_received_bytes: {type: integer}
    Model:
      type: object
      required: [titles, sessions, windows, coefficients, r2, mse, cp, ndcg, importance]
      properties:
        titles: {type: integer}
        sessions: {type: integer}
        windows: {type: integer}
        coefficients: {type: object, additionalProperties: {type: number}}
        r2: {type: number}
        mse: {type: number}
        cp: {type: number}
        ndcg: {type: number}
        importance: {type: object, additionalProperties: {type: number}}
    History:
      type: object
      required: [points]
      properties:
        points: {type: array, items: {$ref: "#/components/schemas/Point"}}
    Point:
      type: object
      required: [time_ms, requests_per_second, delivered_bytes_per_second, origin_bytes_per_second, peer_bytes_per_second,
        offload, lru_offload, ready, waste, first_byte_p50_seconds, first_byte_p99_seconds]
      properties:
        time_ms: {type: integer, description: "Unix time. Rates, ready and latency cover the five seconds before it."}
        requests_per_second: {type: number}
        delivered_bytes_per_second: {type: number}
        origin_bytes_per_second: {type: number}
        peer_bytes_per_second: {type: number}
        offload: {type: [number, "null"], description: "Since the start."}
        lru_offload: {type: [number, "null"], description: "Since the start."}
        ready: {type: [number, "null"]}
        waste: {type: [number, "null"], description: "Since the start."}
        first_byte_p50_seconds: {type: [number, "null"]}
        first_byte_p99_seconds: {type: [number, "null"]}
    Titles:
      type: object
      required: [titles]
      properties:
        titles: {type: array, items: {$ref: "#/components/schemas/Title"}}
    Title:
      type: object
      required: [title, rank, viewers, views, shares, subscribers, watch_seconds, forecast, last_views, windows]
      properties:
        title: {type: string, description: "The MPD's path, after its route's host if that has one."}
        rank: {type: string, enum: [non-popular, popular, very popular, viral]}
        viewers: {type: integer, description: "Open sessions in the whole domain."}
        views: {type: integer}
        shares: {type: integer}
        subscribers: {type: integer}
        watch_seconds: {type: number}
        forecast: {type: number, description: "Views expected in the coming window."}
        last_views: {type: number, description: "Views of the last whole window."}
        windows: {type: array, items: {$ref: "#/components/schemas/Window"}, description: "Up to 24, oldest first."}
    Window:
      type: object
      required: [forecast, actual]
      properties:
        forecast: {type: number, description: "Views expected when the window began."}
        actual: {type: number}
    Map:
      type: object
      required: [title, live, representations]
      properties:
        title: {type: string}
        live: {type: boolean}
        representations: {type: array, items: {$ref: "#/components/schemas/Row"}}
    Row:
      type: object
      required: [id, kind, bandwidth, spans, playheads]
      properties:
        id: {type: string}
        kind: {type: string}
        bandwidth: {type: integer}
        spans: {type: array, items: {$ref: "#/components/schemas/Span"}}
        playheads: {type: array, items: {$ref: "#/components/schemas/Playhead"}}
    Span:
      type: object
      required: [start, end, segments, state]
      properties:
        start: {type: number, description: "Seconds of presentation time."}
        end: {type: number}
        segments: {type: integer}
        state: {type: string, enum: [stored, absent, peer], description: "peer: not stored here, and another node's to keep."}
    Playhead:
      type: object
      required: [position, viewers]
      properties:
        position: {type: number}
        viewers: {type: integer}
    Members:
      type: object
      required: [members]
      properties:
        members: {type: array, items: {$ref: "#/components/schemas/Member"}}
    Member:
      type: object
      required: [id, name, address, peer_url, capacity_bytes, self]
      properties:
        id: {type: string}
        name: {type: string}
        address: {type: string}
        peer_url: {type: string}
        capacity_bytes: {type: integer}
        self: {type: boolean}
    PurgeOrder:
      type: object
      properties:
        url: {type: string}
        prefix: {type: string}
        title: {type: string}
        host: {type: string}
    Purged:
      type: object
      required: [purged]
      properties:
        purged: {type: integer, description: "Objects that this node had stored."}
    PreloadOrder:
      type: object
      required: [title]
      properties:
        title: {type: string, description: "The MPD's path or URL."}
        host: {type: string, description: "The name under which players reach the title."}
        segments: {type: integer, description: "How many of each representation, from the start. Default: all."}
        representations: {type: array, items: {type: string}, description: "Their ids. Default: all."}
        max_bytes: {type: integer, description: "Default and most: half the domain's cache."}
    Preloads:
      type: object
      required: [preloads]
      properties:
        preloads: {type: array, items: {$ref: "#/components/schemas/Preload"}}
    Preload:
      type: object
      required: [id, title, state, total, stored, failed, bytes, fetched_bytes, truncated]
      properties:
        id: {type: integer}
        title: {type: string}
        state: {type: string, enum: [queued, running, done, failed, cancelled]}
        total: {type: integer, description: "Segments, init segments and indexes included."}
        stored: {type: integer}
        failed: {type: integer}
        bytes: {type: integer}
        fetched_bytes: {type: integer, description: "The part of bytes that was not stored before."}
        truncated: {type: boolean, description: "The byte limit ended it."}
        error: {type: string}
    Player:
      type: object
      required: [url, script, integrity]
      properties:
        url: {type: string, description: "Where players connect. An empty host name stands for that of the admin port."}
        script: {type: string, description: "The URL of dash.js, or empty if it is a file."}
        integrity: {type: string}
