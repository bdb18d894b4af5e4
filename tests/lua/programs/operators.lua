-- Every operator and kind of `for`, on every kind of value.
local check = require "check"

check.binary {
  function(a, b) return a + b, a - b, a * b, a / b, a ^ b end,
  function(a, b) return a % b end,
  function(a, b) return a // b end,
  function(a, b) return a & b, a | b, a ~ b, a << b, a >> b end,
  function(a, b) return a == b, a ~= b, a and b, a or b end,
  function(a, b) return a < b, a <= b, a > b, a >= b end,
  function(a, b) return a .. b end,
  function(a, b)
    local turns, last = 0, nil
    for i = a, b do
      turns, last = turns + 1, i
      if turns == 5 then break end
    end
    return turns, last
  end,
  function(a, b)
    local turns, last = 0, nil
    for i = 3, a, b do
      turns, last = turns + 1, i
      if turns == 5 then break end
    end
    return turns, last
  end,
}

check.unary {
  function(a) return a + 1, 1 - a, a * 2.5, a / 4, a ^ 2, 2 ^ a, -a, a + 1000000 end,
  function(a) return a % 3, a % -3, a % 2.0, a // 3, a // -2.0 end,
  function(a) return a % 0 end,
  function(a) return a // 0 end,
  function(a) return a & 6, a | 1, a ~ 5, a << 3, a >> 70, 1 << a, ~a end,
  function(a) return a == nil, a == false, a == true, a == 1, a == 1.0, a == 2.5, a == 1e6, a == "abc", not a end,
  function(a) return a == "longlonglonglonglonglonglonglonglonglonglonglonglonglonglonglonglonglonglonglong" end,
  function(a) return a < 1, a <= 1, a > 1.0, a >= -1 end,
  function(a) return #a end,
}

local traced = {}
for _, event in ipairs { "add", "sub", "mul", "div", "mod", "pow", "idiv", "band", "bor", "bxor", "shl", "shr", "unm",
  "bnot", "len", "concat", "eq", "lt", "le" } do
  traced["__" .. event] = function(a, b)
    check.show(event, a, b)
    return event
  end
end
local x, y = setmetatable({}, traced), setmetatable({}, traced)
check.show(x + y, 1 - x, x * 2.5, x / y, x % 0, 2 ^ x, x // y, x & 1, 1 | x, x ~ y, x << 1, 1 >> x, -x, ~x, #x)
check.show(x .. "a" .. 1, x == y, x ~= y, x < y, x <= 1, 2 > x, x >= 2.0)

-- A loop whose variables change type as it runs.
local value = 1
for i = 1, 12 do
  value = i % 3 == 0 and value / 2 or i % 5 == 0 and tostring(value // 1) or value * 3
  check.show(value)
end
