-- Closures: made in loops, composed, and used as iterators and as a tree of compiled expressions.
local function counter(step)
  local total = 0
  return function()
    total = total + step
    return total
  end
end

local function compose(f, g) return function(x) return f(g(x)) end end

local function range(last)
  local i = 0
  return function()
    i = i + 1
    if i <= last then return i end
  end
end

local function map(f, source)
  return function()
    local x = source()
    if x then return f(x) end
  end
end

local function expression(depth)
  if depth == 0 then return function(x) return x end end
  local left, right = expression(depth - 1), expression(depth - 1)
  if depth % 2 == 0 then return function(x) return left(x) + right(x + 1) end end
  return function(x) return left(x) * right(x) % 1009 end
end

local sum = 0
for i = 1, 500000 do
  local count = counter(i % 7)
  count()
  sum = sum + count()
end
for i = 1, 300 do
  local f = compose(function(x) return x % 13 end, function(x) return x * i end)
  for x in map(f, range(5000)) do sum = sum + x end
end
local evaluate = expression(8)
for x = 1, 5000 do sum = sum + evaluate(x) end
print(sum)
