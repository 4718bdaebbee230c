-- Requests for wrk. Arguments: hits SIZE SEGMENTS, misses SIZE SEGMENTS RUN, or
-- mixed SIZE SEGMENTS TITLES SEED.

local headers = {
  ["Accept"] = "*/*",
  ["Accept-Encoding"] = "gzip, deflate, br",
  ["Origin"] = "https://player.example",
  ["Sec-Fetch-Mode"] = "cors",
  ["Sec-Fetch-Site"] = "cross-site",
  ["User-Agent"] = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
}

local sessions = 500

-- What follows the path in each session's requests. CMCD is as dash.js sends it by default:
-- version 1, in the query.
local tails = {}

local function new_tail()
  local sid = ("xxxxxxxx-xxxx-4xxx-8xxx-xxxxxxxxxxxx"):gsub("x", function()
    return string.format("%x", math.random(0, 15))
  end)
  local query = "?CMCD=bl%3D21300%2Cbr%3D3200%2Cd%3D2000%2Cmtp%3D48100%2Cot%3Dv%2Csf%3Dd%2Csid%3D%22"
    .. sid .. "%22%2Cst%3Dv%2Ctb%3D3200"
  return wrk.format("GET", query, headers):sub(#"GET " + 1)
end

-- Sessions take turns. Each starts at its own place in the title, walks it in order and starts
-- over. Whole requests are not kept: so many similar strings collide in LuaJIT's string table.
local function hits(size, segments)
  local starts, count = {}, 0
  for n = 1, segments do
    starts[n] = string.format("GET /%d/seg-%d.m4s", size, n)
  end
  return function()
    local session, step = count % sessions + 1, math.floor(count / sessions)
    count = count + 1
    return starts[(session * 37 + step) % segments + 1] .. tails[session]
  end
end

-- Names have no digits, so that no cache can guess the next one.
local function misses(size, _, run)
  local count = 0
  return function()
    count = count + 1
    local name = (run .. "-" .. count):gsub("%d", function(d) return string.char(97 + d) end)
    return string.format("GET /%d/%s.m4s", size, name) .. tails[count % sessions + 1]
  end
end

-- Sessions take turns. Each picks a title by Zipf's law with exponent 0.8, and plays from its start
-- until it leaves: one in forty does after each segment. A new session then takes its place.
local function mixed(size, segments, titles, seed)
  math.randomseed(seed)
  local weights, total = {}, 0
  for title = 1, titles do
    total = total + title ^ -0.8
    weights[title] = total
  end
  local playing, at, count = {}, {}, 0
  return function()
    local session = count % sessions + 1
    count = count + 1
    if not playing[session] or at[session] == segments or math.random(40) == 1 then
      local draw, title = math.random() * total, 1
      while weights[title] < draw do title = title + 1 end
      -- A run's first sessions are already under way.
      local start = playing[session] and 0 or math.floor(-40 * math.log(1 - math.random())) % segments
      playing[session], at[session], tails[session] = title, start, new_tail()
    end
    at[session] = at[session] + 1
    return string.format("GET /mixed/%d/%d/seg-%d.m4s", size, playing[session], at[session]) .. tails[session]
  end
end

local next_request

function init(args)
  headers["Host"] = wrk.headers["Host"]
  for session = 1, sessions do tails[session] = new_tail() end
  local mode = ({ hits = hits, misses = misses, mixed = mixed })[args[1]]
  next_request = mode(tonumber(args[2]), tonumber(args[3]), tonumber(args[4]), tonumber(args[5]))
end

function request()
  return next_request()
end

function done(summary, latency)
  local e = summary.errors
  io.write(string.format("result %d %d %d %d %d\n", summary.requests, summary.bytes, summary.duration,
    latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout))
end
