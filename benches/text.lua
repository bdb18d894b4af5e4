-- Text: building strings, scanning them by hand and by pattern, counting words in a table, and varargs.
local syllables = { "ka", "lo", "mi", "ne", "su", "ra", "ti", "vo", "pe", "du" }

local function join(separator, ...)
  local result = ...
  for i = 2, select("#", ...) do result = result .. separator .. select(i, ...) end
  return result
end

local seed = 7
local function syllable()
  seed = seed * 16807 % 2147483647
  return syllables[seed % #syllables + 1]
end

local function scan(text)
  local words, start = {}, 1
  for i = 1, #text + 1 do
    local character = text:sub(i, i)
    if character == " " or character == "" then
      table.insert(words, text:sub(start, i - 1))
      start = i + 1
    end
  end
  return words
end

local counts, distinct, matches = {}, 0, 0
for _ = 1, 200 do
  local parts = {}
  for i = 1, 1000 do parts[i] = join("", syllable(), syllable(), syllable()) end
  local text = table.concat(parts, " ")
  for _, word in ipairs(scan(text)) do counts[word] = (counts[word] or 0) + 1 end
  for _ in text:gmatch("mi%a*du") do matches = matches + 1 end
  for word, count in pairs(counts) do
    if count % 2 == 1 and type(word) == "string" then distinct = distinct + 1 end
  end
end
print(distinct, matches, counts.kalomi)
