function text = prior_table(name, value)
%PRIOR_TABLE One prior as a table of the TOML file that "raf identify --priors" reads.

% Each prior, and the keyword that a bare value stands for. '' means that true
% switches it on, and '-' that it needs keywords.
known = {
    'DCGain', 'value'; 'MonotoneStep', 'sign'; 'NoOvershoot', ''; 'BIBOBudget', 'limit'
    'TailBudget', '-'; 'ImpulseSettling', '-'; 'StepSettling', '-'; 'RelativeDegree', 'r'
    'ErrorBound', 'limit'; 'GainMask', '-'; 'HinfBound', 'gamma'; 'Passive', ''; 'Sector', '-'};
row = find(strcmpi(name, known(:, 1)));
has_keywords = isstruct(value) || iscell(value);
if ~isempty(row)
    [name, keyword] = known{row, :};
elseif ~has_keywords || ~isvarname(name)  % with keywords, raf itself judges the name
    error('raf:option', ['There is no option or prior ''%s''. The priors are %s; ', ...
        'see HELP RAF_IDENTIFY for the options.'], name, strjoin(known(:, 1)', ', '));
end

text = '';
if isstruct(value) && isscalar(value)
    pairs = [fieldnames(value), struct2cell(value)]';
elseif iscell(value) && mod(numel(value), 2) == 0
    pairs = value;
elseif has_keywords || strcmp(keyword, '-')
    error('raf:option', '%s needs its keywords in pairs, as in {''limit'', 1}.', name);
elseif (islogical(value) || isempty(keyword)) && isequal(value, false)
    return
elseif (islogical(value) || isempty(keyword)) && isequal(value, true)
    pairs = {};
elseif isempty(keyword)
    error('raf:option', '%s takes true, false or keywords in pairs.', name);
else
    pairs = {keyword, value};
end

text = sprintf('[[%s]]\n', name);
for k = 1:2:numel(pairs)
    key = as_text(pairs{k}, ['A keyword of ', name]);
    if ~isvarname(key)
        error('raf:option', '''%s'' is not a keyword of %s.', key, name);
    end
    text = [text, sprintf('%s = %s\n', lower(key), literal(pairs{k + 1}, name))]; %#ok<AGROW>
end
end

function text = literal(value, name)
if ischar(value) || (isa(value, 'string') && isscalar(value))
    value = char(value);
    letters = num2cell(value);
    for k = find(double(value) < 32 | value == '"' | value == '\')
        letters{k} = sprintf('\\u%04x', double(value(k)));
    end
    text = ['"', letters{:}, '"'];
elseif iscell(value)
    items = cellfun(@(item) literal(item, name), value(:)', 'UniformOutput', false);
    text = ['[', strjoin(items, ', '), ']'];
elseif ~(isnumeric(value) || islogical(value)) || ~isreal(value) || isempty(value)
    error('raf:option', 'The values of %s must be real numbers, logicals or text.', name);
elseif isscalar(value) && islogical(value)
    text = mat2str(value);
elseif isscalar(value)
    text = lower(sprintf('%.17g', value));
elseif isvector(value)
    text = literal(num2cell(value), name);
else  % nested along the first dimension, as NumPy does
    shape = size(value);
    slices = cell(1, shape(1));
    for k = 1:shape(1)
        slices{k} = reshape(value(k, :), [shape(2:end), 1]);
    end
    text = literal(slices, name);
end
end
