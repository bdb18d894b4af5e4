-- One long loop, in code that does not exist until the program runs. Its argument is the number of turns.
local formula = "(x * 1103515245 + 12345) % 2147483648"
local loop = assert(load([[
  local x, counts = 1, { 0, 0, 0, 0, 0, 0, 0, 0 }
  local mean = 0.0
  for turn = 1, ... do
    x = ]] .. formula .. [[

    local bucket = (x >> 28) + 1
    counts[bucket] = counts[bucket] + 1
    mean = mean + (x - mean) / turn
  end
  return mean, table.concat(counts, " ")
]]))
print(loop(math.tointeger(arg[1])))
