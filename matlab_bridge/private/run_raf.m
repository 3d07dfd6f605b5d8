function printed = run_raf(program, words)
%RUN_RAF Run the raf command with the arguments in the cell array WORDS.
%   Its errors and warnings become those of MATLAB, and the rest is returned.
%
%   Every word travels in an environment variable of its own. The line that the
%   shell parses has only the names of these, so no text can become syntax.

if isempty(program)
    program = default_program();
end
words = [{program}, words];
names = arrayfun(@(k) sprintf('RAF_WORD_%d', k), 1:numel(words), 'UniformOutput', false);
cleanup = onCleanup(@() cellfun(@(name) setenv(name, ''), names));
for k = 1:numel(words)
    if ispc() && any(ismember(words{k}, ['"', char([10, 13])]))
        error('raf:option', '%s cannot be a path on Windows. Leave out the quotes.', words{k});
    end
    setenv(names{k}, words{k});
end
if ispc()
    line = ['cd . && ', sprintf('"%%%s%%" ', names{:})];  % cmd strips a leading quote
else
    line = sprintf('"$%s" ', names{:});
end
if exist('OCTAVE_VERSION', 'builtin')  % MATLAB captures both streams by itself
    line = [line, '2>&1'];
end
[status, output] = system(line);

lines = regexp(strtrim(output), '\r?\n', 'split');
is_warning = strncmp(lines, 'raf: warning: ', 14);
is_error = strncmp(lines, 'raf: error: ', 12);
for k = find(is_warning)
    warning('raf:warning', '%s', lines{k}(15:end));
end
printed = strjoin(lines(~is_warning), char(10));
if any(is_error)
    error('raf:failed', '%s', lines{find(is_error, 1)}(13:end));
elseif status ~= 0
    error('raf:command', ['%s did not run (status %d): %s\nInstall raftoolbox, and give the ', ...
        'path of its raf program with the option ''Command''.'], program, status, printed);
end
end

function program = default_program()
program = getenv('RAF_COMMAND');
if ~isempty(program)
    return
end
% MATLAB seldom has the Python environment on its path, but an installed bridge lies within it.
installed = '[\\/][Ll]ib(64)?([\\/]python[^\\/]*)?[\\/](site|dist)-packages[\\/].*';
prefix = regexprep(mfilename('fullpath'), installed, '');
for place = {fullfile(prefix, 'bin', 'raf'), fullfile(prefix, 'Scripts', 'raf.exe')}
    program = place{1};
    if exist(program, 'file') == 2
        return
    end
end
program = 'raf';
end
