-- Makes the exports of wasi:http/proxy from the function that a script returns.
local handler = ...
if type(handler) ~= "function" then
  error("with --http, the script must return function(request), and it returns " .. type(handler), 0)
end

local types = require "wasi:http/types"

local READ_SIZE = 1 << 16
-- The most that one blocking write takes.
local WRITE_SIZE = 4096

local function read_headers(incoming)
  local fields <close> = incoming:headers()
  local headers = {}
  for _, entry in ipairs(fields:entries()) do
    local name, value = entry[1]:lower(), entry[2]
    headers[name] = headers[name] and headers[name] .. (name == "cookie" and "; " or ", ") .. value or value
  end
  headers.host = headers.host or incoming:authority()
  return headers
end

local function read_body(incoming)
  local body <close> = assert(incoming:consume())
  local stream <close> = assert(body:stream())
  local parts = {}
  while true do
    local part, problem = stream:blocking_read(READ_SIZE)
    if problem and problem.tag == "closed" then return table.concat(parts) end
    parts[#parts + 1] = part or error("cannot read the request's body", 0)
  end
end

local function read_request(incoming)
  local method = incoming:method()
  return {
    method = method.val or method.tag:upper(),
    path = incoming:path_with_query() or "/",
    headers = read_headers(incoming),
    body = read_body(incoming),
  }
end

local function check(holds, field, expected, value)
  if holds then return end
  local found = type(value) == "number" and value or type(value)
  error(("response%s: expected %s, got %s"):format(field, expected, found), 0)
end

local function make_headers(headers, body, is_head)
  check(type(headers) == "table", ".headers", "a table", headers)
  local fields = types.fields.new()
  for name, values in pairs(headers) do
    check(type(name) == "string", ".headers", "names as its keys", name)
    for _, value in ipairs(type(values) == "table" and values or { values }) do
      check(type(value) == "string" or type(value) == "number", ".headers." .. name, "a string", value)
      local _, problem = fields:append(name, tostring(value))
      -- The host forbids those that it sets itself, such as `connection`.
      if problem and problem.tag ~= "forbidden" then error(("response.headers.%s is malformed"):format(name), 0) end
    end
  end
  if #body > 0 then
    fields:set("content-length", { tostring(#body) })
  elseif not is_head then
    fields:delete("content-length")
  end
  return fields
end

-- Gives the outgoing response, and the bytes of its body.
local function make_response(response, is_head)
  check(type(response) == "table", "", "a table", response)
  local status, body = response.status or 200, response.body or ""
  local is_status = type(status) == "number" and status % 1 == 0 and status >= 200 and status <= 599
  check(is_status, ".status", "200 to 599", status)
  check(type(body) == "string", ".body", "a string", body)
  local outgoing = types.outgoing_response.new(make_headers(response.headers or {}, body, is_head))
  outgoing:set_status_code(status)
  return outgoing, body
end

-- A client that has hung up is no error of the handler's.
local function write_body(body, bytes)
  local stream <close> = assert(body:write())
  for first = 1, #bytes, WRITE_SIZE do
    if not stream:blocking_write_and_flush(bytes:sub(first, first + WRITE_SIZE - 1)) then return end
  end
end

local function describe(problem)
  return debug.traceback(tostring(problem), 2)
end

local function answer(incoming)
  local request = read_request(incoming)
  return make_response(handler(request), request.method == "HEAD")
end

local function handle(incoming, reply)
  local _ <close> = incoming
  local ok, outgoing, bytes = xpcall(answer, describe, incoming)
  if not ok then
    io.stderr:write("lua: " .. outgoing .. "\n")
    outgoing, bytes = make_response { status = 500, body = "Internal Server Error\n" }
  end
  local body = assert(outgoing:body())
  types.response_outparam.set(reply, { tag = "ok", val = outgoing })
  write_body(body, bytes)
  types.outgoing_body.finish(body)
end

return { incoming_handler = { handle = handle } }
