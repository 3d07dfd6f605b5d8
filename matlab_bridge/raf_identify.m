function [sys, info] = raf_identify(varargin)
%RAF_IDENTIFY Identify a small model that respects what is known of the plant.
%   SYS = RAF_IDENTIFY(U, Y, TS) returns a discrete ss model from the inputs U to
%   the outputs Y, which have one row for each sample and the sample time TS.
%   For several experiments, U and Y are cell arrays. It runs the "raf" command.
%   With a dead time for each channel, SYS has IODelay; see RAF_LOAD.
%
%   SYS = RAF_IDENTIFY(DATA) takes a time-domain iddata object.
%
%   [SYS, INFO] = RAF_IDENTIFY(...) also returns the verdict, the held-out fit, the
%   noise model, the checks of the priors and more; see RAF_LOAD. A verdict other
%   than 'good' is also given as the warning raf:verdict.
%
%   SYS = RAF_IDENTIFY([], Y, TS, 'Step', SIZE) takes the output of a step test alone.
%
%   RAF_IDENTIFY(..., NAME, VALUE, ...) sets options, in any letter case:
%     Order         the largest number of poles; by default it is chosen
%     Delay         the input delay in samples; by default it is chosen.
%                   'channels' finds a dead time for each output and input, and
%                   a matrix gives those, as DeadTime does
%     DeadTime      known dead times in the unit of TS, a row for each output
%     Integrators   how often the plant integrates: 0, 1, 2 or 'auto'
%     Unstable      true admits unstable poles; under feedback, give one of:
%     Reference     what drove the loop, such as the set point; shaped like U
%     Controller    the K of u = K (r - y): a gain, or a system sampled at TS
%     Feedthrough   true, false or 'auto'
%     Offset        whether to estimate an operating point: true, false or 'auto'
%     InitialState  'zero', 'estimate' or 'auto'
%     Trend         whether the outputs drift steadily: true, false or 'auto'
%     Between       [START STOP]: use only this stretch. Times count from the first
%                   sample, in the unit of TS
%     Exclude       a row [START STOP] for each stretch of outputs to leave out
%     Outliers      'keep' takes every sample as it is; 'auto' leaves bad ones out
%     Step, StepTime   the size of a step that was not logged, and its time if known
%     Holdout       the last share of the samples, to take the held-out fit from
%     Seed          the seed of the random numbers
%     InputName, OutputName   names of the channels
%     Save          a MAT-file to keep the result in
%     Display       true prints the summary of the fit; the default is false
%     Command       the path of the raf program. The default is RAF_COMMAND of
%                   the environment, or the one installed with this bridge, or
%                   "raf" on the system's path
%
%   Priors are pairs too, and a name can be repeated:
%     'DCGain', value           'BIBOBudget', limit       'HinfBound', gamma
%     'MonotoneStep', sign      'ErrorBound', limit       'RelativeDegree', r
%     'NoOvershoot', true       'Passive', true
%   Any prior, and the pole region 'Sector', takes the keywords that it has in
%   Python, as a cell array of pairs or as a struct:
%     'DCGain', {'max_abs', 4}
%     'StepSettling', {'after', 10, 'limit', 0.02}
%     'GainMask', {'omega', [10 20], 'limit', [0.1 0.05]}
%     'Passive', {'continuous', true}
%     'Sector', {'radius', [0.85 0.95], 'angle', [0.3 1]}
%
%   Example:
%     u = sign(randn(400, 1));
%     y = filter([0 0.2], [1 -0.8], u) + 0.05 * randn(400, 1);
%     [sys, info] = raf_identify(u, y, 0.1, 'DCGain', 1, 'MonotoneStep', 1);
%
%   See also RAF_LOAD, RAF_VERIFY, RAF_EXPORT.

[record, pairs] = split_arguments(with_blank_input(varargin));
flags = {};
priors = '';
program = '';
keep = '';
controller = [];
show = false;
for k = 1:size(pairs, 1)
    [name, value] = pairs{k, :};
    switch lower(name)
        case {'delay', 'deadtime'}
            if ~isempty(value) && ~strcmpi(value, 'auto')
                flags{end + 1} = ['--delay=', delay_text(value, name)]; %#ok<AGROW>
            end
        case 'integrators'
            if strcmpi(value, 'auto')
                flags{end + 1} = '--integrators=auto'; %#ok<AGROW>
            elseif isscalar(value) && (isnumeric(value) || islogical(value)) && any(value == 0:2)
                flags{end + 1} = sprintf('--integrators=%d', value); %#ok<AGROW>
            else
                error('raf:option', '%s must be 0, 1, 2 or ''auto''.', name);
            end
        case 'unstable'
            if strcmp(one_of(value, name, {'no', 'yes'}), 'yes')
                flags{end + 1} = '--unstable'; %#ok<AGROW>
            end
        case 'reference'
            record.raf_reference = references(value, record.u);
            flags{end + 1} = '--reference=raf_reference'; %#ok<AGROW>
        case 'controller'
            controller = value;
        case 'steptime'
            flags{end + 1} = ['--step-time=', number(value, name)]; %#ok<AGROW>
        case {'between', 'exclude'}
            flags = [flags, stretches(value, name)]; %#ok<AGROW>
        case 'outliers'
            flags{end + 1} = ['--outliers=', one_of(value, name, {'keep', 'auto'})]; %#ok<AGROW>
        case {'order', 'seed', 'holdout', 'step'}
            if ~isempty(value) && ~strcmpi(value, 'auto')
                flags{end + 1} = ['--', lower(name), '=', number(value, name)]; %#ok<AGROW>
            end
        case {'feedthrough', 'offset', 'trend'}
            word = one_of(value, name, {'no', 'yes', 'auto'});
            flags{end + 1} = ['--', lower(name), '=', word]; %#ok<AGROW>
        case 'initialstate'
            word = one_of(value, name, {'zero', 'estimate', 'auto'});
            flags{end + 1} = ['--initial-state=', word]; %#ok<AGROW>
        case 'display'
            show = strcmp(one_of(value, name, {'off', 'on'}), 'on');
        case 'save'
            keep = mat_name(value);
        case 'command'
            program = as_text(value, name);
        otherwise
            priors = [priors, prior_table(name, value)]; %#ok<AGROW>
    end
end

stem = tempname();
files = {[stem, '-data.mat'], [stem, '-priors.toml'], [stem, '-model.mat'], [stem, '-K.mat']};
cleanup = onCleanup(@() remove(files));
save_record(files{1}, record);
if isnumeric(controller) && ~isempty(controller)
    flags{end + 1} = ['--controller=', matrix_text(controller, 'Controller')];
elseif ~isnumeric(controller)
    save_record(files{4}, matrices_of(controller));
    flags{end + 1} = ['--controller=', files{4}];
end
if ~isempty(priors)
    write_bytes(files{2}, unicode2native(priors, 'UTF-8'));
    flags{end + 1} = ['--priors=', files{2}];
end
if ~show
    flags{end + 1} = '--quiet';
end
printed = run_raf(program, [{'identify', files{1}, ['--out=', files{3}]}, flags]);
if show
    fprintf('%s\n', printed);
end
[sys, info] = raf_load(files{3});
if ~isempty(keep)  % Octave's COPYFILE would hand the name to a shell
    stream = fopen(files{3}, 'r');
    bytes = fread(stream, Inf, 'uint8=>uint8');
    fclose(stream);
    write_bytes(keep, bytes);
end
if ~show && isfield(info, 'verdict') && ~strcmp(info.verdict.status, 'good')
    warning('raf:verdict', '%s', verdict_text(info));
end
end

function given = with_blank_input(given)
% A record needs an input, which --step then replaces.
if ~any(cellfun(@(name) ~iscell(name) && isequal(strcmpi(name, 'step'), true), given(2:2:end)))
    return
elseif ~(isnumeric(given{1}) && isempty(given{1}))
    error('raf:option', 'Step stands for an input that was not logged. Give [] in place of U.');
end
blank = @(y) zeros(max(size(y)), 1);
if iscell(given{2})
    given{1} = cellfun(blank, given{2}, 'UniformOutput', false);
else
    given{1} = blank(given{2});
end
end

function text = verdict_text(info)
lines = [{['Verdict: ', info.verdict.status, '.']}, info.verdict.reasons(:)', ...
    cellfun(@(step) ['Next: ', step], info.verdict.advice(:)', 'UniformOutput', false)];
if ~isempty(info.validation_fit)
    lines{end + 1} = ['Fit on held-out data:', sprintf(' %.1f%%', info.validation_fit)];
end
text = strjoin(lines, [char(10), '  ']);
end

function words = stretches(value, name)
words = {};
if isempty(value)
    return
elseif isvector(value)
    value = value(:)';
end
if ~(isnumeric(value) && isreal(value) && ismatrix(value) && size(value, 2) == 2) ...
        || any(isnan(value(:))) || (strcmpi(name, 'between') && size(value, 1) > 1)
    error('raf:option', '%s takes two times, [START STOP]; only Exclude takes several rows.', name);
end
for times = max(double(value), 0)'  % a minus sign would read as the start of a flag
    words = [words, {['--', lower(name)], sprintf('%.17g', times(1)), ...
        sprintf('%.17g', times(2))}]; %#ok<AGROW>
end
end

function text = number(value, name)
if ~(isnumeric(value) && isscalar(value) && isreal(value) && isfinite(value))
    error('raf:option', '%s must be one finite number.', name);
end
text = sprintf('%.17g', value);
end

function text = delay_text(value, name)
if strcmpi(value, 'channels')
    text = 'channels';
elseif strcmpi(name, 'deadtime') || (isnumeric(value) && ~isscalar(value))
    text = matrix_text(value, name);
elseif isnumeric(value) && value >= 0 && value == round(value)
    text = number(value, name);
else
    error('raf:option', ['%s is a whole number of samples, ''auto'', ''channels'' or a matrix. ', ...
        'Give one dead time in the unit of TS as DeadTime.'], name);
end
end

function text = matrix_text(value, name)
if ~(isnumeric(value) && ismatrix(value) && isreal(value) && all(isfinite(value(:))))
    error('raf:option', '%s must be a matrix of finite numbers.', name);
end
row = [repmat('%.17g,', 1, size(value, 2) - 1), '%.17g;'];
text = ['[', sprintf(row, full(double(value))')];
text(end) = ']';
end

function value = references(given, u)
value = given;
if ~iscell(value)
    value = {value};
end
if ~iscell(u)
    u = {u};
end
for k = 1:numel(value)
    if isvector(value{k})
        value{k} = value{k}(:);
    end
    if numel(value) ~= numel(u) || ~(isnumeric(value{k}) || islogical(value{k})) ...
            || size(value{k}, 1) ~= size(u{k}, 1)
        error('raf:option', 'Reference needs a row of numbers for each sample of each experiment.');
    end
    value{k} = full(double(value{k}));
end
value = reshape(value, 1, []);
if isscalar(value)
    value = value{1};
end
end

function record = matrices_of(controller)
if ~isa(controller, 'lti')
    error('raf:option', 'Controller must be a gain or a system.');
end
if has_io_delay() && hasdelay(controller)
    error('raf:delay', 'The controller has delays. Sample it at TS, and apply ABSORBDELAY.');
end
[record.A, record.B, record.C, record.D, record.Ts] = ssdata(controller);
end

function word = one_of(value, name, words)
% false and true stand for the first two words.
if isequal(value, false) || isequal(value, true)
    word = words{double(value) + 1};
elseif ~iscell(value) && any(strcmpi(value, words))
    word = lower(char(value));
else
    error('raf:option', '%s must be true, false or one of: %s.', name, strjoin(words, ', '));
end
end

function write_bytes(file, bytes)
stream = fopen(file, 'w');
if stream < 0
    error('raf:file', '%s cannot be written. Check that its folder exists.', file);
end
count = fwrite(stream, bytes, 'uint8');
if fclose(stream) ~= 0 || count ~= numel(bytes)
    error('raf:file', '%s is incomplete. Check that the disk has room.', file);
end
end

function remove(files)
for k = 1:numel(files)
    if exist('OCTAVE_VERSION', 'builtin')
        [~] = unlink(files{k});  % DELETE would take the name for a pattern
    elseif exist(files{k}, 'file')
        delete(files{k});
    end
end
end
