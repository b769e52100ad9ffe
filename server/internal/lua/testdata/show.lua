-- Runs a snippet and describes its results, or its error, on one line.
local function show(v, depth)
  if type(v) == 'string' then
    return '"' .. v:gsub('[^ -~]', function(c) return '\\' .. c:byte() end) .. '"'
  elseif type(v) ~= 'table' then
    return type(v) == 'function' and 'function' or tostring(v)
  elseif depth > 5 then
    return '...'
  end
  local fields = {}
  for key, value in pairs(v) do
    fields[#fields + 1] = show(key, depth + 1) .. '=' .. show(value, depth + 1)
  end
  table.sort(fields)
  return '{' .. table.concat(fields, ',') .. '}'
end

local function describe(ok, ...)
  local results = {ok and 'ok' or 'error'}
  for i = 1, select('#', ...) do
    results[i + 1] = show(select(i, ...), 0)
  end
  return table.concat(results, ' ')
end

local snippet, problem = loadstring(ARGV[1], '=s')
if not snippet then
  return describe(false, problem)
end
return describe(pcall(snippet))
