-- Requests for wrk. Arguments: hits SIZE SEGMENTS, or misses SIZE RUN.

local headers = {
  ["Accept"] = "*/*",
  ["Accept-Encoding"] = "gzip, deflate, br",
  ["Origin"] = "https://player.example",
  ["User-Agent"] = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
}

-- CMCD as dash.js sends it by default: version 1, in the query.
local function cmcd(session)
  return "?CMCD=bl%3D21300%2Cbr%3D3200%2Cd%3D2000%2Cmtp%3D48100%2Cot%3Dv%2Csf%3Dd%2Csid%3D%22"
    .. string.format("6e2fb550-c457-11e9-bb97-%012d", session) .. "%22%2Cst%3Dv%2Ctb%3D3200"
end

-- Sessions take turns. Each starts at its own place in the title, walks it in order and starts
-- over. The requests are rendered beforehand, so that wrk stays cheap.
local function hits(size, segments)
  local sessions, ring, at = 500, {}, 0
  for step = 0, segments - 1 do
    for session = 1, sessions do
      local path = string.format("/%d/seg-%d.m4s", size, (session * 37 + step) % segments + 1)
      ring[#ring + 1] = wrk.format("GET", path .. cmcd(session), headers)
    end
  end
  return function()
    at = at % #ring + 1
    return ring[at]
  end
end

-- Names have no digits, so that no cache can guess the next one.
local function misses(size, run)
  local count = 0
  return function()
    count = count + 1
    local name = (run .. "-" .. count):gsub("%d", function(d) return string.char(97 + d) end)
    return wrk.format("GET", string.format("/%d/%s.m4s", size, name) .. cmcd(count % 500), headers)
  end
end

local next_request

function init(args)
  headers["Host"] = wrk.headers["Host"]
  next_request = ({ hits = hits, misses = misses })[args[1]](tonumber(args[2]), tonumber(args[3]))
end

function request()
  return next_request()
end

function done(summary, latency)
  local e = summary.errors
  io.write(string.format("result %d %d %d %d %d\n", summary.requests, summary.bytes, summary.duration,
    latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout))
end
