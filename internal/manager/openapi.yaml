openapi: 3.1.0
info:
  title: Playahead manager API
  version: "1"
  description: An error is one line of text that names the cause. Answers may gain fields.
servers:
  - url: http://127.0.0.1:8090
security:
  - admin: []
  - {}
paths:
  /:
    get:
      summary: The dashboard
      responses:
        "200": {description: OK, content: {text/html: {}}}
        default: {$ref: "#/components/responses/Error"}
  /healthz:
    get:
      summary: Whether the process is alive
      security: []
      responses:
        "200": {description: OK, content: {text/plain: {}}}
        default: {$ref: "#/components/responses/Error"}
  /readyz:
    get:
      summary: Whether NATS is in reach
      security: []
      responses:
        "200": {description: OK, content: {text/plain: {}}}
        default: {$ref: "#/components/responses/Error"}
  /metrics:
    get:
      summary: Metrics for Prometheus
      responses:
        "200": {description: OK, content: {text/plain: {}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/openapi.yaml:
    get:
      summary: This description
      responses:
        "200": {description: OK, content: {application/yaml: {}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/stats:
    get:
      summary: Totals of the fleet
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Stats"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/titles:
    get:
      summary: Totals over the retained log, the most viewed first
      parameters:
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 200000}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {type: object, properties: {titles: {type: array, items: {$ref: "#/components/schemas/Title"}}}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/title:
    get:
      summary: One title, with its retention curve and its views by domain
      parameters:
        - {name: title, in: query, required: true, schema: {type: string}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Title"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/nodes:
    get:
      summary: The nodes that have checked in
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {type: object, properties: {nodes: {type: array, items: {$ref: "#/components/schemas/Node"}}}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/nodes/{node}/drain:
    post:
      summary: Move a node's viewers to others; /api/v1/fleet says when it is drained
      parameters:
        - {name: node, in: path, required: true, schema: {type: string}, description: "Its id or its name"}
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Error"}
    delete:
      summary: Send a node viewers again
      parameters:
        - {name: node, in: path, required: true, schema: {type: string}, description: "Its id or its name"}
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/fleet:
    get:
      summary: The fleet's load, forecast and plan, with the reasons
      parameters:
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 200000}, description: "The most assignments to list"}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Fleet"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/guide:
    get:
      summary: The programme guide that the fleet is sized by
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Guide"}}}
        default: {$ref: "#/components/responses/Error"}
    put:
      summary: Replace the programme guide; an empty list clears it
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Guide"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Guide"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/plan:
    get:
      summary: A domain's current plan
      parameters:
        - {name: domain, in: query, schema: {type: string}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Plan"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/catalogue:
    get:
      summary: The catalogue as it was understood
      parameters:
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 200000}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Catalogue"}}}
        default: {$ref: "#/components/responses/Error"}
    put:
      summary: Replace the catalogue, and run the forecasts
      requestBody:
        required: true
        content: {text/csv: {}, application/json: {}, application/gzip: {}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Catalogue"}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      summary: Remove the catalogue
      responses:
        "204": {description: Gone}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/applications:
    get:
      summary: All applications
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {type: object, properties: {applications: {type: array, items: {$ref: "#/components/schemas/Application"}}}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      summary: Create an application; only its kind is required
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Application"}}}
      responses:
        "201":
          description: Created
          content: {application/json: {schema: {$ref: "#/components/schemas/Application"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/applications/{id}:
    get:
      summary: An application and its state
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Application"}}}
        default: {$ref: "#/components/responses/Error"}
    put:
      summary: Replace its parameters and schedule
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Application"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Application"}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      summary: Delete it and its result
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
      responses:
        "204": {description: Gone}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/applications/{id}/result:
    get:
      summary: Its latest result
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Result"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/applications/{id}/start:
    post:
      summary: Start it, if it is stopped
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Application"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/applications/{id}/stop:
    post:
      summary: Cancel its run, and take its result out of the plans
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Application"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/applications/{id}/restart:
    post:
      summary: Cancel its run, and begin another
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Application"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/uplink/logs/{log}:
    get:
      summary: Where a node's session log is to resume
      security: [{node: []}, {admin: []}, {}]
      parameters:
        - {name: log, in: path, required: true, schema: {type: string}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Receipt"}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      summary: Store up to 4 MiB of whole lines of a session log, in order; repeats are dropped
      security: [{node: []}, {admin: []}, {}]
      parameters:
        - {name: log, in: path, required: true, schema: {type: string}}
        - {name: node, in: query, schema: {type: string}}
        - {name: domain, in: query, schema: {type: string}}
      requestBody:
        required: true
        content: {application/x-ndjson: {}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Receipt"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/uplink/checkin:
    post:
      summary: A node reports, and gets its plan
      security: [{node: []}, {admin: []}, {}]
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Node"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Reply"}}}
        default: {$ref: "#/components/responses/Error"}
components:
  securitySchemes:
    admin: {type: http, scheme: bearer, description: PLAYAHEAD_ADMIN_TOKEN}
    node: {type: http, scheme: bearer, description: PLAYAHEAD_MANAGER_TOKEN}
  responses:
    Error:
      description: >-
        400 bad input; 401 a missing or wrong token; 403 a cross-site request; 404 no such thing; 408 a body that broke off;
        409 a taken id or too many applications; 413 too large a body; 503 the bus failed, so try again
      content: {text/plain: {}}
  schemas:
    Stats:
      type: object
      properties:
        views: {type: integer}
        titles: {type: integer}
        watch_seconds: {type: number}
        hits: {type: integer}
        misses: {type: integer}
        window_seconds: {type: number}
        log_bytes: {type: integer}
        behind: {type: integer, description: "Batches that are stored and not yet counted"}
    Title:
      type: object
      properties:
        title: {type: string}
        views: {type: integer}
        watch_seconds: {type: number}
        bytes: {type: integer}
        hits: {type: integer}
        misses: {type: integer}
        stalls: {type: integer}
        shares: {type: integer}
        subscribers: {type: integer}
        first: {type: string, format: date-time}
        last: {type: string, format: date-time}
        rank: {type: string, enum: [non-popular, popular, very popular, viral]}
        forecast: {type: number, description: "Views in the coming window"}
        retention: {type: array, items: {type: number}, description: "Share of views that fetched each twentieth; empty if the length is unknown"}
        domains: {type: object, additionalProperties: {type: integer}}
    Node:
      type: object
      properties:
        id: {type: string}
        name: {type: string}
        domain: {type: string}
        capacity: {type: object, properties: {cache_bytes: {type: integer}, bandwidth_bps: {type: integer}}}
        plan_version: {type: integer}
        leaf: {$ref: "#/components/schemas/Leaf"}
        seen: {type: string, format: date-time, readOnly: true}
        online: {type: boolean, readOnly: true}
    Leaf:
      type: object
      description: A node's offer to take viewers. The load is that since its last check-in.
      properties:
        site: {type: string}
        public_url: {type: string}
        started: {type: string, format: date-time}
        stopping: {type: boolean}
        bandwidth_bps: {type: number}
        responses: {type: integer}
        poor_responses: {type: integer}
    Summary:
      type: object
      properties: {current: {type: number}, min: {type: number}, max: {type: number}}
    Fleet:
      type: object
      properties:
        time: {type: string, format: date-time, description: "Of the plan; absent before the first"}
        period_seconds: {type: number}
        entry_url: {type: string}
        shortfall_bps: {type: number}
        sites:
          type: array
          items:
            type: object
            properties:
              site: {type: string}
              desired_servers: {type: integer}
              serving_servers: {type: integer}
              expected_bps: {type: number}
              bandwidth_bps: {$ref: "#/components/schemas/Summary"}
              quality: {$ref: "#/components/schemas/Summary"}
        links:
          type: array
          items: {type: object, properties: {from: {type: string}, to: {type: string}, connections: {type: integer}, capacity_bps: {type: number}}}
        nodes:
          type: array
          items:
            type: object
            properties:
              id: {type: string}
              name: {type: string}
              site: {type: string}
              public_url: {type: string}
              pathway: {type: string}
              state: {type: string, enum: [starting, serving, draining, drained, dead, unlisted]}
              drained_by: {type: string, enum: [operator, plan, node]}
              bandwidth_bps: {type: number}
              capacity_bps: {type: number}
        assignments:
          type: array
          items: {type: object, properties: {area: {type: string}, content: {type: string}, site: {type: string}, bandwidth_bps: {type: number}}}
        forecast:
          type: object
          properties: {current_bps: {type: number}, ahead_bps: {type: array, items: {type: number}}, error: {type: number}, fits: {type: integer}}
        history:
          type: array
          items: {type: object, properties: {time: {type: string, format: date-time}, load_bps: {type: number}, capacity_bps: {type: number}}}
        decisions:
          type: array
          description: The latest first.
          items:
            type: object
            properties:
              time: {type: string, format: date-time}
              action: {type: string, enum: [reconfigure, rebalance, grow, shrink, limit]}
              site: {type: string}
              reason: {type: string}
    Guide:
      type: object
      required: [programmes]
      properties:
        programmes:
          type: array
          maxItems: 10000
          items:
            type: object
            required: [start, end, mbps]
            properties:
              content: {type: string, description: "One of the topology's contents"}
              start: {type: string, format: date-time}
              end: {type: string, format: date-time}
              mbps: {type: number, description: "What its audience is expected to add to the whole fleet"}
    Plan:
      type: object
      properties:
        version: {type: integer, description: "Names the content; compare it for equality"}
        expires: {type: string, format: date-time}
        priors: {type: object, additionalProperties: {type: number}, description: "Views a second, by title"}
        preloads: {type: array, items: {$ref: "#/components/schemas/Preload"}}
        placements: {type: object, additionalProperties: {type: array, items: {type: string}}, description: "Node ids, by title"}
        off_peak: {type: object, properties: {from_minute: {type: integer}, to_minute: {type: integer}}, description: "In UTC; equal ends mean always"}
        budget_bytes: {type: integer}
    Preload:
      type: object
      properties:
        title: {type: string}
        whole: {type: boolean}
    Reply:
      type: object
      properties:
        next_seconds: {type: number}
        plan: {$ref: "#/components/schemas/Plan"}
        steering:
          type: object
          properties:
            url: {type: string}
            pathways: {type: array, items: {type: object, properties: {id: {type: string}, url: {type: string}}}, description: "The node's own comes first"}
        moving: {type: boolean, description: "The node is being drained and still has viewers who can move"}
        expires: {type: string, format: date-time}
    Receipt:
      type: object
      properties:
        last: {type: integer, description: "The highest stored seq"}
        damaged: {type: integer}
    Catalogue:
      type: object
      properties:
        uploaded: {type: string, format: date-time}
        count: {type: integer}
        titles: {type: array, items: {$ref: "#/components/schemas/Entry"}}
    Entry:
      type: object
      properties:
        title: {type: string}
        release: {type: string, format: date-time}
        genres: {type: array, items: {type: string}}
        channel: {type: string}
        directors: {type: array, items: {type: string}}
        cast: {type: array, items: {type: string}}
        length_seconds: {type: number}
        air_time: {type: string}
    Application:
      type: object
      properties:
        id: {type: string}
        kind: {type: string, enum: [popularity, forecast, recommend, placement]}
        parameters: {type: object, additionalProperties: {type: number}}
        schedule: {type: string, description: "The time between runs, such as 30m, or once; empty for the default"}
        started: {type: boolean}
        state: {type: string, enum: [stopped, waiting, running, failed, done]}
        error: {type: string}
        note: {type: string}
        job: {$ref: "#/components/schemas/Job"}
        finished: {type: string, format: date-time}
        next: {type: string, format: date-time}
    Job:
      type: object
      properties:
        id: {type: string}
        kind: {type: string}
        state: {type: string, enum: [running, done, failed, cancelled]}
        tasks: {type: integer}
        done: {type: integer}
        error: {type: string}
        submitted: {type: string, format: date-time}
        ended: {type: string, format: date-time}
    Result:
      type: object
      properties:
        application: {type: string}
        kind: {type: string, enum: [popularity, forecast, recommend, placement]}
        finished: {type: string, format: date-time}
        expires: {type: string, format: date-time}
        note: {type: string}
        priors: {type: object, additionalProperties: {type: number}, description: "Views a second in the whole fleet"}
        domain_views: {type: object, additionalProperties: {type: integer}}
        preloads: {type: array, items: {$ref: "#/components/schemas/Preload"}}
        domains: {type: object, additionalProperties: {$ref: "#/components/schemas/Advice"}}
        popularity: {type: object, additionalProperties: {type: object, properties: {rank: {type: string, enum: [non-popular, popular, very popular, viral]}, forecast: {type: number}}}}
        details: {type: object, description: "Differ by kind"}
    Advice:
      type: object
      properties:
        preloads: {type: array, items: {$ref: "#/components/schemas/Preload"}}
        placements: {type: object, additionalProperties: {type: array, items: {type: string}}}
        note: {type: string}
