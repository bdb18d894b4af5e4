-- A ray tracer with shadows and mirrors: small objects, methods and floats. It draws its picture in text.
local sqrt, floor, max, huge = math.sqrt, math.floor, math.max, math.huge

local Vector = {}
Vector.__index = Vector

local function vector(x, y, z) return setmetatable({ x = x, y = y, z = z }, Vector) end
function Vector:plus(v) return vector(self.x + v.x, self.y + v.y, self.z + v.z) end
function Vector:minus(v) return vector(self.x - v.x, self.y - v.y, self.z - v.z) end
function Vector:times(k) return vector(self.x * k, self.y * k, self.z * k) end
function Vector:dot(v) return self.x * v.x + self.y * v.y + self.z * v.z end
function Vector:unit() return self:times(1 / sqrt(self:dot(self))) end

local Sphere = {}
Sphere.__index = Sphere

local function sphere(center, radius, mirror)
  return setmetatable({ center = center, radius = radius, mirror = mirror }, Sphere)
end

function Sphere:distance(origin, direction)
  local to_center = self.center:minus(origin)
  local along = to_center:dot(direction)
  local square = self.radius * self.radius - to_center:dot(to_center) + along * along
  return along > 0 and square > 0 and along - sqrt(square) or huge
end

function Sphere:surface(point) return point:minus(self.center):unit(), 1.0 end

local ground = { mirror = 0.0, up = vector(0.0, 1.0, 0.0) }

function ground:distance(origin, direction)
  local slope = direction:dot(self.up)
  return slope < 0 and -origin.y / slope or huge
end

function ground:surface(point) return self.up, (floor(point.x) + floor(point.z)) % 2 == 0 and 0.55 or 0.1 end

local scene = {
  ground,
  sphere(vector(0.0, 1.2, 5.0), 1.2, 0.3),
  sphere(vector(-2.4, 0.8, 4.4), 0.8, 0.1),
  sphere(vector(2.2, 0.6, 3.9), 0.6, 0.1),
}
local light = vector(-0.5, 1.0, -0.8):unit()

local function nearest(origin, direction)
  local found, least = nil, huge
  for _, object in ipairs(scene) do
    local distance = object:distance(origin, direction)
    if distance > 1e-6 and distance < least then found, least = object, distance end
  end
  return found, least
end

local function trace(origin, direction, bounces)
  local object, distance = nearest(origin, direction)
  if not object then return 0.0 end
  local point = origin:plus(direction:times(distance))
  local normal, color = object:surface(point)
  local lit = nearest(point, light) and 0.0 or max(normal:dot(light), 0.0)
  local brightness = color * (0.15 + 0.85 * lit)
  if object.mirror == 0 or bounces == 0 then return brightness end
  local reflected = direction:minus(normal:times(2 * normal:dot(direction)))
  return brightness * (1 - object.mirror) + object.mirror * trace(point, reflected, bounces - 1)
end

local WIDTH, HEIGHT, SAMPLES, SHADES = 78, 20, 12, " .:-=+*#%@"
local eye = vector(0.0, 1.5, 0.0)
for row = 0, HEIGHT - 1 do
  local line = {}
  for column = 0, WIDTH - 1 do
    local sum = 0.0
    for i = 0, SAMPLES * SAMPLES - 1 do
      local x = (column + i % SAMPLES / SAMPLES) / WIDTH - 0.5
      local y = 0.3 - (row + floor(i / SAMPLES) / SAMPLES) / HEIGHT
      sum = sum + trace(eye, vector(x * 1.6, y * 0.85, 1.0):unit(), 3)
    end
    local shade = floor(sum / SAMPLES ^ 2 * (#SHADES - 0.5)) + 1
    line[#line + 1] = SHADES:sub(shade, shade)
  end
  print(table.concat(line))
end
