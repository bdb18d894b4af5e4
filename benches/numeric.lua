-- Numeric kernels: a matrix product, a Fourier transform, an edit distance and a prime count.
local function matrix(size, f)
  local rows = {}
  for i = 1, size do
    local row = {}
    for j = 1, size do row[j] = f(i, j) end
    rows[i] = row
  end
  return rows
end

local function product(a, b)
  return matrix(#a, function(i, j)
    local row, sum = a[i], 0.0
    for k = 1, #row do sum = sum + row[k] * b[k][j] end
    return sum
  end)
end

-- Decimation in frequency, which leaves the result in bit-reversed order.
local function fourier(re, im)
  local span = #re
  while span > 1 do
    local half = math.floor(span / 2)
    for offset = 1, half do
      local angle = -2 * math.pi * (offset - 1) / span
      local c, s = math.cos(angle), math.sin(angle)
      for i = offset, #re, span do
        local j = i + half
        local dr, di = re[i] - re[j], im[i] - im[j]
        re[i], im[i] = re[i] + re[j], im[i] + im[j]
        re[j], im[j] = dr * c - di * s, dr * s + di * c
      end
    end
    span = half
  end
end

local function edit_distance(a, b)
  local row = {}
  for j = 1, #b + 1 do row[j] = j - 1 end
  for i = 1, #a do
    local diagonal = row[1]
    row[1] = i
    for j = 1, #b do
      local replace = diagonal + (a:byte(i) == b:byte(j) and 0 or 1)
      diagonal = row[j + 1]
      row[j + 1] = math.min(replace, math.min(diagonal, row[j]) + 1)
    end
  end
  return row[#b + 1]
end

local function primes_below(limit)
  local count = 0
  for n = 2, limit - 1 do
    local divisor = 2
    while divisor * divisor <= n and n % divisor ~= 0 do divisor = divisor + 1 end
    if divisor * divisor > n then count = count + 1 end
  end
  return count
end

local m = matrix(200, function(i, j) return (i - j) / (i + j) end)
print(string.format("%.6f", product(m, m)[17][42]))

local re, im = {}, {}
for i = 1, 4096 do re[i], im[i] = 0.0, 0.0 end
for round = 1, 60 do
  for i = 1, #re do re[i], im[i] = (i * round % 17) / 17, 0.0 end
  fourier(re, im)
end
print(string.format("%.6f", re[3]))

print(edit_distance(("partial evaluation "):rep(40), ("first projection "):rep(40)))
print(primes_below(200000))
