function [sys, info] = raf_load(file, varargin)
%RAF_LOAD Load a result of raftoolbox as a system.
%   SYS = RAF_LOAD(FILE) returns the model in FILE as an ss object, with its
%   sample time and channel names. FILE is written by "raf identify --out",
%   "raf process --out" or save_mat. A delay of whole samples that is common to
%   all channels is part of the states.
%
%   A process model with dead time, or a model with a dead time for each channel,
%   comes with the property IODelay, as a zpk object; a continuous process model
%   as a tf object. Octave has no IODelay. There a sampled model comes as an ss
%   object with its dead times as states, which is exact, and a continuous one
%   needs the option 'Pade'.
%
%   SYS = RAF_LOAD(FILE, 'tf') returns a tf object, and 'ss' an ss object. A
%   saved frequency response always comes as an frd object.
%
%   SYS = RAF_LOAD(..., NAME, VALUE) sets options, in any letter case:
%     Continuous  true gives the continuous plant behind a sampled process model,
%                 or behind a sampled model with a dead time for each channel
%     Pade        the order of a Pade approximation to continuous dead times
%     Noise       true gives the innovations form of a fit: the inputs are u and
%                 then the white noise e, of covariance INFO.innovations.NoiseVariance
%
%   [SYS, INFO] = RAF_LOAD(...) also returns the struct "raf" of the file:
%     INFO.model         poles, residues, direct term and delays
%     INFO.fit           the fit of each output, in percent
%     INFO.validation_fit  the same on held-out data
%     INFO.verdict       status ('good', 'doubtful' or 'poor'), reasons and advice
%     INFO.input_levels  the operating point of the input, and
%     INFO.offsets       of the output; SYS acts on deviations from them
%     INFO.checks        each prior, measured on the model
%     INFO.certificates  the proofs of full-band priors
%     INFO.innovations   A, B, C, D and the Kalman gain K of the model with its noise
%
%   Example:
%     [sys, info] = raf_load('model.mat');
%     step(sys)
%
%   See also RAF_IDENTIFY, RAF_VERIFY.

[form, continuous, order, noise] = options(varargin);
saved = load_saved(file);
info = saved.raf;
if exist('OCTAVE_VERSION', 'builtin')
    pkg('load', 'control');
end

if noise && (continuous || ~isempty(order))
    error('raf:option', 'The noise model is sampled. Leave out ''Continuous'' and ''Pade''.');
elseif noise && ~isfield(info, 'innovations')
    error('raf:content', ['%s holds no innovations form. That takes a fit to time records by ', ...
        'this release, with at most 2000 states of dead time.'], file);
end
continuous = continuous || (isfield(saved, 'Ts') && isequal(saved.Ts, 0));
if continuous && ~isequal(saved.Ts, 0) && ~isfield(saved, 'continuous')
    error('raf:content', ['%s holds no continuous plant. Load it without ''Continuous'', and ', ...
        'see D2C.'], file);
elseif ~continuous && ~isempty(order)
    error('raf:option', ['A sampled model is exact without ''Pade''. For its continuous plant, ', ...
        'add ''Continuous'', true.']);
end
% As states, the dead times of a sampled model take the fewest.
as_states = isfield(saved, 'A') && (strcmp(form, 'ss') || ~has_io_delay());
plain = form;
if isempty(plain)
    plain = 'ss';
end

if noise
    own = info.innovations;
    sys = feval(plain, ss(own.A, [own.B, own.K], own.C, [own.D, eye(size(own.C, 1))], saved.Ts));
    saved.input_names = [saved.input_names(:); strcat('e_', saved.output_names(:))];
elseif continuous && isfield(saved, 'continuous')
    sys = delayed_system(saved.continuous, 0, form, order);
elseif isfield(saved, 'sampled') && ~as_states
    sys = delayed_system(saved.sampled, saved.Ts, form, []);
elseif strcmp(info.content, 'FrequencyResponseData')
    sys = frd(saved.response, saved.omega, saved.Ts);
elseif strcmp(info.content, 'FrequencyData')  % stored with the frequency first
    sys = frd(permute(saved.response, [2, 3, 1]), saved.omega, saved.Ts);
elseif isfield(saved, 'num') && (strcmp(form, 'tf') || ~isfield(saved, 'A'))
    sys = feval(plain, tf(saved.num, saved.den, saved.Ts));
elseif isfield(saved, 'A')
    sys = feval(plain, ss(saved.A, saved.B, saved.C, saved.D, saved.Ts));
else
    error('raf:content', '%s holds %s, and no system. Read it with LOAD.', file, info.content);
end
sys = with_property(sys, 'InputName', saved.input_names(:));
sys = with_property(sys, 'OutputName', saved.output_names(:));
if isfield(info, 'time_unit') && ~isempty(info.time_unit) && ~exist('OCTAVE_VERSION', 'builtin')
    sys.TimeUnit = info.time_unit;
end
end

function [form, continuous, order, noise] = options(given)
form = '';
continuous = false;
order = [];
noise = false;
if mod(numel(given), 2)
    form = lower(as_text(given{1}, 'The form'));
    if ~any(strcmp(form, {'ss', 'tf'}))
        error('raf:option', 'The form is ''ss'' or ''tf'', not ''%s''. Options come in pairs.', form);
    end
end
for k = 1 + mod(numel(given), 2):2:numel(given)
    name = as_text(given{k}, 'The name of an option');
    value = given{k + 1};
    if strcmpi(name, 'continuous')
        continuous = switched(value, 'Continuous');
    elseif strcmpi(name, 'noise')
        noise = switched(value, 'Noise');
    elseif strcmpi(name, 'pade')
        if ~(isnumeric(value) && isscalar(value) && any(value == 1:20))
            error('raf:option', 'Pade is the order of the approximation, from 1 to 20.');
        end
        order = double(value);
    else
        error('raf:option', ['There is no option ''%s''. The choices are Noise, Continuous ', ...
            'and Pade.'], name);
    end
end
end

function on = switched(value, name)
if ~isequal(value, true) && ~isequal(value, false)
    error('raf:option', '%s must be true or false.', name);
end
on = logical(value);
end

function sys = with_property(sys, name, value)
if exist('OCTAVE_VERSION', 'builtin')
    sys = set(sys, name, value);
else
    sys.(name) = value;
end
end
