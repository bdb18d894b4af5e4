-- Integers that do not fit in 32 bits, wherever the libraries take a position, a size or a count.
local check = require "check"
local show, try = check.show, check.try

local numbers = { 0, 1, 2, 5, 6, 7, -1, -6, math.maxinteger, math.mininteger, math.mininteger + 2 }
for _, high in ipairs { 1 << 31, 1 << 32, 3 << 32, 1 << 62 } do
  for _, low in ipairs { -1, 0, 2 } do
    numbers[#numbers + 1] = high + low
    numbers[#numbers + 1] = -high + low
  end
end

local text, list = "hello", { "a", "b", "c" }
for _, n in ipairs(numbers) do
  for _, f in ipairs {
    function() return text:sub(n), text:byte(n) end,
    function() return text:find("l", n), text:find("", n, true), text:match(".?", n), text:gmatch("()", n)() end,
    function() return text:gsub("l", "L", n) end,
    function() return text:rep(n, "-") end,
    function() return string.char(n) end,
    function() return ("%d %x %c"):format(n, n, n | 64) end,
    function() return string.unpack("B", text, n) end,
    function() return string.unpack("s8", string.pack("j", n) .. text) end,
    function() return string.unpack("s5", string.pack("j", n) .. text) end,
    function() return string.unpack("i8I8J", string.pack("i8I8J", n, n, n)) end,
    function() return utf8.char(n) end,
    function() return utf8.codes(text)(text, n) end,
    function() return select(n, "a", "b", "c") end,
    function() return tonumber("11", n) end,
    function() return list[n], rawget(list, n), ipairs(list)(list, n) end,
    function() return next(list, n) end,
    function() return table.remove({ 1, 2, 3 }, n) end,
    function() return table.insert({ 1, 2, 3 }, n, 0) end,
    function() return table.move(list, 1, 2, n, {})[n] end,
    function() return table.unpack(list, n, n + 1) end,
    function() return table.concat(list, ",", n) end,
    function() return os.time { year = n, month = 1, day = 1 } > 0 end,
    function() return math.random(n, n) end,
  } do
    try(f)
  end
  for _, m in ipairs(numbers) do
    show(text:sub(n, m), text:byte(n, m))
    for _, f in ipairs { utf8.len, utf8.codepoint, utf8.offset } do try(f, text, n, m) end
  end
end

show(string.pack("s8", text), string.packsize("!8 b i8 b j"), os.date("!%Y-%m-%d", 1 << 33))

local file = assert(io.open("digits", "w+"))
file:write("0123456789")
for _, count in ipairs { 3, (1 << 20) + 1, (1 << 31) + 3, 1 << 32, (1 << 32) + 3, -1, 3 - (1 << 32), 1 << 62 } do
  file:seek("set")
  try(file.read, file, count)
end
show(file:seek("set", (1 << 32) + 3), file:read(1), file:seek("cur", -(1 << 32)), file:read(1))
file:seek("set")
file:write(("x"):rep(3 << 20))
for _, count in ipairs { 2 << 20, (2 << 20) + 1, 4 << 20 } do
  file:seek("set")
  show(#file:read(count), file:seek())
end
file:close()

-- A step is given in kilobytes, and one this large ends the cycle.
collectgarbage("incremental")
for _, step in ipairs { 1 << 20, 1 << 21, 1 << 22, (1 << 31) - 1 } do show(collectgarbage("step", step)) end
