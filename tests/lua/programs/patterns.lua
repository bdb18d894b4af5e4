-- Random patterns and subjects, malformed ones too; and constant patterns, which are compiled.
local check = require "check"
local try, random = check.try, check.random(tonumber(arg[2]) or 1)

local PARTS = {
  "a", "a", "b", "c", " ", "1", "\0", "\200", ".", ".", "%a", "%d", "%s", "%S", "%w", "%W", "%p", "%z", "%%", "%.",
  "%A", "[ab]", "[^a]", "[a-c]", "[^%s]", "[%d-]", "[]]", "[^]]", "[a-]", "[%]-b]", "[\0-a]", "[c-a]", "*", "*", "+",
  "+", "-", "-", "?", "?", "()", "(a*)", "(.-)", "(%w+)", "(.)", "%1", "%b()", "%baa", "%f[%w]", "%f[%z]", "%f[^%z]",
  "$", "^",
}
local FAULTS = { "(", ")", "%", "[", "[a", "[^", "%b", "%b(", "%f", "%fa", "%0", "%2", "]" }
local BYTES = { "a", "a", "a", "b", "b", "c", " ", "1", "(", ")", "]", "-", "%", "^", "$", "\0", "\200" }

local function text_of(parts, most)
  local chosen = {}
  for i = 1, random(most + 1) - 1 do chosen[i] = parts[random(#parts)] end
  return table.concat(chosen)
end

local function random_pattern()
  local pattern = text_of(PARTS, 4)
  if random(3) == 1 then pattern = "(" .. pattern .. ")" end
  if random(8) == 1 then pattern = pattern .. FAULTS[random(#FAULTS)] end
  pattern = text_of(PARTS, 2) .. pattern .. text_of(PARTS, 2)
  return (random(4) == 1 and "^" or "") .. pattern .. (random(6) == 1 and "$" or "")
end

local function all_matches(subject, pattern, init)
  local found = {}
  for first, second in string.gmatch(subject, pattern, init) do found[#found + 1] = first .. "," .. tostring(second) end
  return table.concat(found, ";")
end

local REPLACEMENTS = {
  "", "<%0>", "%1%1", "%2", "%", { a = "A", b = false }, function(first) return first ~= "a" and 7 end,
}

local function exercise(pattern, subjects)
  for _ = 1, subjects do
    local subject = text_of(BYTES, random(10) == 1 and 90 or 9)
    local init = random(3) == 1 and random(13) - 5 or nil
    try(string.find, subject, pattern, init)
    try(function() return subject:find(pattern, init) end)
    try(function() return subject:match(pattern, init) end)
    try(all_matches, subject, pattern, init)
    try(string.gsub, subject, pattern, REPLACEMENTS[random(#REPLACEMENTS)], random(4) == 1 and random(3) - 1 or nil)
  end
end

for _ = 1, tonumber(arg[3]) or 500 do exercise(random_pattern(), 3) end

local CONSTANTS = {
  "^%s*(.-)%s*$", "%a*b%d", "[^%s]+", "(%a+)%s*(%a+)", "^a?a?a?aa", ".-b.-c", "(.*)a(.*)", "%f[%w]%w+%f[%W]", "^^",
  "^(%b())(.*)", "(%a+).-%1", "()%s*()", "[\0-a]*$", ".*\0", "^[^a]-$", "((%w)%w*)%2", "%S+%S", "[ab]*[bc]?c", "^()%1",
  "%baa.*", "%a+(", "%a+%", "%a+[", "%a+%2", "^%a*)", "^(.-)$", "^[%w_]+%s*=?%s*[%w_]+%s*,?%s*[%w_]+%s*=?%s*[%w_]*.*",
}
for _, pattern in ipairs(CONSTANTS) do exercise(pattern, 30) end

-- Lua's limits.
for _, count in ipairs { 31, 32, 33, 199, 200, 201 } do
  local subject = ("a"):rep(250)
  for _, part in ipairs { "a?", "(a)", "()", "a" } do try(string.find, subject, part:rep(count)) end
end

-- A pattern that leaves the cache while it is in use.
local function use_others()
  for i = 1, 600 do string.find(("x"):rep(64), "x*y" .. i) end
  return "-"
end
try(string.gsub, ("ab "):rep(30), ("%a"):rep(2), use_others, 3)
for word in ("one two " .. (" "):rep(64)):gmatch(("%a"):rep(2) .. "+") do check.show(word, use_others()) end
