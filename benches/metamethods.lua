-- Metamethods: arithmetic, order and equality on complex numbers, proxies, callable objects and inheritance.
local Complex = {}
local function complex(re, im) return setmetatable({ re = re, im = im }, Complex) end
local function norm(z) return z.re * z.re + z.im * z.im end
function Complex.__add(a, b) return complex(a.re + b.re, a.im + b.im) end
function Complex.__mul(a, b) return complex(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re) end
function Complex.__lt(a, b) return norm(a) < norm(b) end
function Complex.__eq(a, b) return a.re == b.re and a.im == b.im end

local inside, bound = 0, complex(2.0, 0.0)
for y = -60, 60 do
  for x = -120, 30 do
    local c, z, turns = complex(x / 60, y / 60), complex(0.0, 0.0), 0
    while turns < 50 and z < bound and z ~= bound do z, turns = z * z + c, turns + 1 end
    if turns == 50 then inside = inside + 1 end
  end
end
print(inside)

local reads, store = 0, {}
local proxy = setmetatable({}, {
  __index = function(_, key)
    reads = reads + 1
    return store[key] or 0
  end,
  __newindex = function(_, key, value) store[key] = value end,
})
for i = 1, 1000000 do proxy[i % 64 + 1] = proxy[i % 61 + 1] % 1000 + 1 end
print(reads, store[7])

local function class(parent)
  local new = setmetatable({}, parent)
  new.__index = new
  function new.__call(self, amount) return self:add(amount) end
  return new
end

local Base = class()
function Base:add(amount)
  self.total = self.total + amount * self:weight()
  return self.total
end
local Middle = class(Base)
function Middle:weight() return self.scale end
local account = setmetatable({ total = 0, scale = 3 }, class(Middle))
for i = 1, 1000000 do account(i % 5) end
print(account.total)
