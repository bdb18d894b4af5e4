-- What the random programs call, and the loop that runs each of them. Nothing here prints an address or a NaN's sign.
local prelude = {}

-- Each way of running a case paces the collector differently, and no answer may depend on that.
if arg[1] == "incremental" then
  collectgarbage("incremental", 1, 400, 1)
elseif arg[1] == "generational" then
  collectgarbage("generational", 1, 4)
end

-- Returns `value`, in some ways after a whole collection.
function prelude.collect(value)
  if arg[1] then collectgarbage() end
  return value
end

local ROUNDS = 20 -- A profile ignores a site that ran fewer than 16 times.
local TICKS = 50 -- For a round. Nested calls stay well within Lua's limit of 200 C calls.
local MAX_SHOWN = 10

local function text(value)
  local kind = math.type(value) or type(value)
  if kind == "float" then return value ~= value and "nan" or ("%.17gf"):format(value) end
  if kind == "string" then return (("%q"):format(value):gsub("\n", "n")) end
  return (kind == "integer" or kind == "boolean") and tostring(value) or kind
end
prelude.text = text

local function show(...)
  local values = table.pack(...)
  for i = 1, math.min(values.n, MAX_SHOWN) do values[i] = text(values[i]) end
  print(values.n, table.concat(values, " ", 1, math.min(values.n, MAX_SHOWN)))
end
prelude.show = show

-- Prints a table's entries, and then on a line with a `?` what Lua leaves open: their order, and the border.
function prelude.dump(t)
  local entries = {}
  for key, value in next, t do entries[#entries + 1] = text(key) .. "=" .. text(value) end
  print("?", rawlen(t), table.concat(entries, " "))
  table.sort(entries)
  print(table.concat(entries, " "))
end

-- Whatever could go on for ever calls this.
local ticks
function prelude.tick()
  ticks = ticks - 1
  if ticks < 0 then error("out of ticks", 0) end
end

-- Makes the caller's upvalue of this name, if it has one, another name for the variable that `getter` returns.
function prelude.alias(name, getter)
  local caller = debug.getinfo(2, "fu")
  for index = 1, caller.nups do
    if debug.getupvalue(caller.func, index) == name then debug.upvaluejoin(caller.func, index, getter, 1) end
  end
end

-- Sets the caller's locals of this name.
function prelude.poke(name, value)
  for index = 1, 30 do
    if debug.getlocal(2, index) == name then debug.setlocal(2, index, value) end
  end
end

local INTEGERS = { 1, 2, 3, 0, 5, -1, 7, (1 << 32) + 2, 4, math.maxinteger, -3, math.mininteger, 64 }
local NUMBERS = { 1.5, 2, -0.25, 3.0, 8.5, 0 / 0, 7, -0.0, 2.0 ^ 53, 1 / 0, 0.1 }
local STRINGS = { "hello", "a", "x", "", "10", "one two, three", ("long "):rep(9), "\0\u{e9}\u{20ac}", "0x1p4" }
local OTHERS = { 1, 2.5, nil, "7", 4, false, true }

-- The first rounds have few types and the later ones many, so that tiered code meets what it has not seen.
local function choose(values, count, round) return values[round < 8 and round % 2 + 1 or round % count + 1] end

-- Each round runs in a coroutine, so a program may yield anywhere.
function prelude.run(program)
  for round = 1, ROUNDS do
    ticks = TICKS
    local thread = coroutine.create(program)
    show(coroutine.resume(thread, choose(INTEGERS, #INTEGERS, round), choose(NUMBERS, #NUMBERS, round),
      choose(STRINGS, #STRINGS, round), choose(OTHERS, 7, round), table.unpack(OTHERS, 1, round % 4)))
    while coroutine.status(thread) == "suspended" do show(coroutine.resume(thread, round, "resumed")) end
  end
end

return prelude
