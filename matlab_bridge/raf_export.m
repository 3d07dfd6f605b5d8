function raf_export(file, varargin)
%RAF_EXPORT Save measured data for raftoolbox.
%   RAF_EXPORT(FILE, U, Y, TS) saves the inputs U and the outputs Y, with one
%   row for each sample, and the sample time TS. For several experiments, U and
%   Y are cell arrays. NaN in Y marks a missing sample.
%
%   RAF_EXPORT(FILE, DATA) saves a time-domain iddata object.
%
%   RAF_EXPORT(..., 'InputName', NAMES, 'OutputName', NAMES) names the channels.
%
%   read_data(FILE) in Python and "raf identify FILE" need no further options.
%
%   Example:
%     raf_export('run.mat', u, y, 0.1, 'InputName', 'heater')
%
%   See also RAF_IDENTIFY.

file = mat_name(file);
[record, rest] = split_arguments(varargin);
if ~isempty(rest)
    error('raf:option', 'There is no option ''%s''. The choices are InputName and OutputName.', ...
        rest{1, 1});
end
save_record(file, record);
end
