function [sys, info] = raf_load(file, form)
%RAF_LOAD Load a result of raftoolbox as a system.
%   SYS = RAF_LOAD(FILE) returns the model in FILE as an ss object, with its
%   sample time and channel names. FILE is written by "raf identify --out" or
%   by save_mat. A delay is part of the states.
%
%   SYS = RAF_LOAD(FILE, 'tf') returns a tf object. A saved frequency response
%   always comes as an frd object.
%
%   [SYS, INFO] = RAF_LOAD(...) also returns the struct "raf" of the file:
%     INFO.model         poles, residues, direct term and delay
%     INFO.fit           the fit of each output, in percent
%     INFO.input_levels  the operating point of the input, and
%     INFO.offsets       of the output; SYS acts on deviations from them
%     INFO.checks        each prior, measured on the model
%     INFO.certificates  the proofs of full-band priors
%
%   Example:
%     [sys, info] = raf_load('model.mat');
%     step(sys)
%
%   See also RAF_IDENTIFY, RAF_VERIFY.

if nargin < 2
    form = 'ss';
end
form = lower(as_text(form, 'The form'));
if ~any(strcmp(form, {'ss', 'tf'}))
    error('raf:option', 'The form is ''ss'' or ''tf'', not ''%s''.', form);
end
saved = load_saved(file);
info = saved.raf;
if exist('OCTAVE_VERSION', 'builtin')
    pkg('load', 'control');
end

if strcmp(info.content, 'FrequencyResponseData')
    sys = frd(saved.response, saved.omega, saved.Ts);
elseif strcmp(info.content, 'FrequencyData')  % stored with the frequency first
    sys = frd(permute(saved.response, [2, 3, 1]), saved.omega, saved.Ts);
elseif isfield(saved, 'num') && (strcmp(form, 'tf') || ~isfield(saved, 'A'))
    sys = feval(form, tf(saved.num, saved.den, saved.Ts));
elseif isfield(saved, 'A')
    sys = feval(form, ss(saved.A, saved.B, saved.C, saved.D, saved.Ts));
else
    error('raf:content', '%s holds %s, and no system. Read it with LOAD.', file, info.content);
end
sys = with_property(sys, 'InputName', saved.input_names(:));
sys = with_property(sys, 'OutputName', saved.output_names(:));
if isfield(info, 'time_unit') && ~isempty(info.time_unit) && ~exist('OCTAVE_VERSION', 'builtin')
    sys.TimeUnit = info.time_unit;
end
end

function sys = with_property(sys, name, value)
if exist('OCTAVE_VERSION', 'builtin')
    sys = set(sys, name, value);
else
    sys.(name) = value;
end
end
