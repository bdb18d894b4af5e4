local wit = require "wit"
local mirror = require "rufus:example/mirror"
local store = require "rufus:example/store@1.0.0"

local scope = setmetatable({ wit = wit, mirror = mirror, store = store }, { __index = _G })

local disposed = 0
local counter = { __close = function() disposed = disposed + 1 end }
counter.__index = counter

function counter.new(start) return setmetatable({ value = start }, counter) end
function counter.merge(first, second) return counter.new(first.value + second.value) end

function counter:add(amount)
  self.value = self.value + amount
  return self.value
end

local plugin = { counting = { counter = counter, disposed = function() return disposed end } }

function plugin.round_trip(value)
  scope.last = value
  return mirror.echo(value)
end

function plugin.total_radius(shapes)
  local total = 0
  for _, shape in ipairs(shapes) do
    if shape.tag ~= "circle" then return nil, "not round" end
    total = total + shape.val
  end
  return total
end

function plugin.copy_bucket(source)
  scope.kept = source
  wit.log_line("copying " .. source:get_name())
  return store.bucket.new(source:get_name())
end

function plugin.make_points(code) return assert(load(code, "=code", "t", scope))() end
function plugin.evaluate(code) return tostring((select(2, pcall(plugin.make_points, code)))) end

return plugin
