-- Coroutine switches: a generator over a tree, a pipeline, and tasks that compute between their turns.
local wrap, yield = coroutine.wrap, coroutine.yield

local function tree(depth, label)
  return depth > 0 and { label = label, left = tree(depth - 1, 2 * label), right = tree(depth - 1, 2 * label + 1) }
end

local function walk(node)
  if not node then return end
  walk(node.left)
  yield(node.label)
  walk(node.right)
end

local function filter(source, divisor)
  return wrap(function()
    for value in source do
      if value % divisor ~= 0 then yield(value) end
    end
  end)
end

local source = wrap(function() walk(tree(15, 1)) end)
for _, prime in ipairs({ 2, 3, 5, 7, 11 }) do source = filter(source, prime) end
local sum = 0
for value in source do sum = sum + value end
print(sum)

local tasks = {}
for id = 1, 50 do
  tasks[id] = coroutine.create(function(state)
    for _ = 1, 2000 do
      for i = 1, 40 do state = (state * 31 + i + id) % 65521 end
      state = state + yield(state)
    end
    return state
  end)
end
local message = 1
while coroutine.status(tasks[1]) ~= "dead" do
  for _, task in ipairs(tasks) do message = select(2, coroutine.resume(task, message)) end
end
print(message)
