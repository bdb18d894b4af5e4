-- Yields from everywhere, and resumes into everything.
local check = require "check"
local show, yield = check.show, coroutine.yield

local function drive(body, ...)
  local co, turn = coroutine.create(body), 0
  show(coroutine.resume(co, ...))
  while coroutine.status(co) == "suspended" do
    turn = turn + 1
    show(coroutine.resume(co, turn, turn / 2))
  end
  show(coroutine.resume(co))
end

local pause = yield
local function deep(n) return n == 0 and pause "bottom" or 1 + deep(n - 1) end
local function tail(...) return yield(...) end
local yielding = setmetatable({}, {
  __index = function(_, key) return yield(key) end,
  __add = function() return (yield "add") end,
  __lt = function() return yield "lt" end,
  __concat = function() return yield "concat" end,
  __close = function() yield "close" end,
})

drive(function(limit)
  local sum = 0.5
  for i = 1, limit do
    for j = 1, i do sum = sum + yield(i, j, sum) end
    local a, b, c = yield()
    show(a, b, c, tail(a, b))
  end
  return sum
end, 3)
drive(function() return deep(5), deep(5000) end)
drive(function(...) return select("#", yield(...)), ... end, 1, nil, 3)
drive(function()
  for i = 1, 2 do
    local _ <close> = yielding
    show(yielding.field, yielding + i, yielding < i, "a" .. yielding, yield "after")
  end
  local _ <close> = yielding
  return "x", "y"
end)
drive(function()
  for value in function() return yield "iterator" < 3 or nil end do show(value) end
  for value in yield do
    if value > 4 then break end
  end
end)
drive(function()
  for i = 1, 3 do show(pcall(function() return yield(i) == 2 and error "second" or i end)) end
  error "at the end"
end)
drive(load "local f = ...; for i = 1, 2 do coroutine.yield(f(i)) end return coroutine.yield()", deep)
drive(yield, "the body is C")
drive(function() table.sort({ 1, 2 }, function() return yield() end) end)
check.try(function() yield() end)

-- Each one resumes the next from deep in its own stack.
local function chain(level)
  local function descend(n)
    if n > 0 then return 1 + descend(n - 1) end
    return level == 0 and 0 or chain(level - 1)
  end
  local co = coroutine.wrap(function()
    yield()
    return descend(700)
  end)
  co()
  return co()
end
show(chain(60))

local suspended = coroutine.create(function()
  local _ <close> = setmetatable({}, { __close = function() show "closed" end })
  for i = 1, 2 do yield(i) end
end)
coroutine.resume(suspended)
show(debug.traceback(suspended), debug.getlocal(suspended, 1, 5))
show(coroutine.close(suspended))
