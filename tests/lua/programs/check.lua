-- What the programs share. Each prints what it finds, and native Lua says what is right.
-- The program's argument may put it under stress.
local stress = arg[1]
if stress == "incremental" then
  collectgarbage("incremental", 1, 400, 1)
elseif stress == "generational" then
  collectgarbage("generational", 1, 4)
end

local check = {}

function check.text(value)
  if type(value) == "string" then return ("%q"):format(value) end
  if value ~= value then return "nan" end
  -- C libraries write subnormal floats in different hex forms.
  if math.type(value) == "float" and value ~= 0 and math.abs(value) < 0x1p-1022 then return ("%.17g"):format(value) end
  if type(value) == "number" then return ("%q"):format(value) end
  return (value == nil or type(value) == "boolean") and tostring(value) or type(value)
end

function check.show(...)
  local values = table.pack(...)
  for i = 1, values.n do values[i] = check.text(values[i]) end
  print(table.concat(values, " "))
end

function check.try(f, ...) check.show(pcall(f, ...)) end

function check.random(seed)
  return function(limit)
    seed = seed * 16807 % 2147483647
    return seed % limit + 1
  end
end

check.values = table.pack(nil, false, true, 0, 1, -1, 2, 3, -7, 64, math.maxinteger, math.mininteger, 0.0, -0.0, 1.0,
  2.5, -3.0, 2.0 ^ 53, (1 << 53) + 1, 2.0 ^ 63, 1 / 0, 0 / 0, "", "10", "abc", ("long"):rep(20), {},
  { 4, 5, 6 }, print)

-- Calls each function on every value, or on every pair.
function check.unary(functions)
  for _, f in ipairs(functions) do
    for i = 1, check.values.n do check.try(f, check.values[i]) end
  end
end

function check.binary(functions)
  for _, f in ipairs(functions) do
    for i = 1, check.values.n do
      for j = 1, check.values.n do check.try(f, check.values[i], check.values[j]) end
    end
  end
end

return check
