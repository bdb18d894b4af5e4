-- Hooks and the debug library reach into running compiled functions.
local check = require "check"
local show = check.show

local function set_local(name, value)
  for index = 1, 20 do
    if debug.getlocal(2, index) == name then debug.setlocal(2, index, value) end
  end
end

local sum, step = 0, 1
for i = 1, 6 do
  sum = sum + step
  if i == 2 then set_local("step", 0.5) end
  if i == 4 then set_local("step", "10") end
end
show(sum, step)

local spy = setmetatable({}, { __add = function() return select(2, debug.getlocal(2, 2)) end })
local function observed(n)
  local total = 0
  for i = 1, n do total = total + i end
  return spy + total
end
show(observed(100))

local function leaf(x) return x + 1 end
local function middle(x) return leaf(x) end

-- Each starts the hook from another kind of place.
local starters = {
  function(start) start() end,
  function(start) return start() end,
  function(start) return setmetatable({}, { __index = start }).field end,
  function(start) return setmetatable({}, { __lt = start }) < 1 end,
  function(start) pcall(start) end,
  function(start) load "(...)()"(start) end,
  function(start) for value in start do show(value) end end,
  function(start) local _ <close> = setmetatable({}, { __close = start }) end,
  function(start) coroutine.wrap(start)() end,
}
for _, mask in ipairs { "l", "cr", "crl" } do
  for _, starter in ipairs(starters) do
    local events, thread = {}, coroutine.running()
    local function hook(event, line)
      events[#events + 1] = event .. ":" .. (line or debug.getinfo(2, "n").name or "")
    end
    local function run()
      local x = 0
      for i = 1, 3 do
        if i == 2 then starter(function() debug.sethook(thread, hook, mask) end) end
        x = middle(math.floor(x))
      end
      return x
    end
    local result = run()
    debug.sethook()
    show(result, table.concat(events, " "))
  end
end

check.try(function()
  debug.sethook(function() error "stopped" end, "", 1000)
  while true do sum = sum + 1 end
end)
debug.sethook()

local counter = 0
local function count()
  counter = counter + 1
  return counter
end
debug.setupvalue(count, 1, 41)
show(count(), load(string.dump(leaf, true))(1), debug.getinfo(middle, "S").linedefined)
