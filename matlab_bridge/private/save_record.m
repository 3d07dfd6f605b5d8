function save_record(file, record)
%SAVE_RECORD Write the fields of RECORD as the variables of a MAT-file.

about = whos('record');
if about.bytes < 2^31 || exist('OCTAVE_VERSION', 'builtin')
    format = '-v7';
else
    format = '-v7.3';
end
if exist('OCTAVE_VERSION', 'builtin')
    save(format, file, '-struct', 'record');
else
    save(file, '-struct', 'record', format);
end
end
